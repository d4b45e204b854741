"""The kernel: uniformisation (Jensen 1953) with rates that are polynomials in time.

Over a step, y′ = x·(P(τ) − 1)·y with τ from 0 to 1, where P = Σ P_j·τ^j is a stochastic matrix and
x the mean number of jumps. Then y(1) = Σ v_n·e^−x·x^n/n!, with v_0 = y(0) and

    v_(n+1) = Σ_j P_j·v_(n−j)·n!/((n − j)!·x^j).

For constant rates only j = 0 remains, and no term is negative. Past n = x the falling weights are
kept inside the terms, which could otherwise overflow. docs/method/continuous-time.md has more.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.engines.stencil.simd import (
    LANES,
    address,
    flush_subnormals,
    lane_sum,
    load,
    restore_mode,
    splat,
    store,
)
from hpc_floquet.runtime.compiled import compiled, inlined
from hpc_floquet.runtime.parallel import Floats

Indices = NDArray[np.int64]
# A chunk of states begins and ends on a multiple of this.
ALIGNMENT = 4 * LANES
_NEGLIGIBLE = 1e-16
_NEAR_UNDERFLOW = 1e-290


@inlined
def is_checked(n: int, jumps: float) -> bool:
    """Whether the series may stop after term n + 1. Early on, the Poisson weights forbid it."""
    return n % 4 == 0 and n >= jumps + 7 * jumps**0.5 + 2


@inlined
def ring_length(degree: int) -> int:
    """A new term replaces the oldest, which the blends have just read."""
    return max(2, degree + 1)


@inlined
def _first_weight(jumps: float) -> float:
    """e^−x, rounded so that the weights of the recurrence add up to 1."""
    weight = total = 1.0
    for n in range(1, int(3 * jumps) + 50):
        weight *= jumps / n
        total += weight
    return 1 / total


@inlined
def _blend(target: int, terms: Indices, by: Floats, start: int, stop: int) -> None:
    """The vector at `target` becomes Σ by[j]·terms[j]. All are given by their addresses."""
    for k in range(start // LANES, stop // LANES, 4):
        a = b = c = d = splat(0.0)
        for j in range(len(terms)):
            factor, term = splat(by[j]), terms[j]
            a, b = a + factor * load(term, k), b + factor * load(term, k + 1)
            c, d = c + factor * load(term, k + 2), d + factor * load(term, k + 3)
        for offset, value in enumerate((a, b, c, d)):
            store(target, k + offset, value)


@inlined
def _products(pairs: Indices, count: int, k: int) -> Any:
    """Σ table·vector over the first `count` pairs of addresses, for four registers from k on."""
    a = b = c = d = splat(0.0)
    for e in range(count):
        rates, u = pairs[e, 0], pairs[e, 1]
        a, b = a + load(rates, k) * load(u, k), b + load(rates, k + 1) * load(u, k + 1)
        c, d = c + load(rates, k + 2) * load(u, k + 2), d + load(rates, k + 3) * load(u, k + 3)
    return a, b, c, d


@inlined
def _has_converged(term: Floats, total: Floats, weight: float, chunks: Indices) -> bool:
    """Entry by entry, so that the tails keep their digits."""
    for start, stop in chunks:
        part, sums, large = term[start:stop], total[start:stop], 0
        for k in range(len(part)):
            large += weight * abs(part[k]) > _NEGLIGIBLE * abs(sums[k]) + _NEAR_UNDERFLOW
        if large:
            return False
    return True


@compiled
def add_terms(
    work: Floats,
    total: Floats,
    generator: tuple[Floats, Indices, int, Indices, Floats],
    chunks: tuple[Indices, Indices, int, Floats],
    step: tuple[Floats, float, float],
    clock: int,
    terms: tuple[int, int],
    weight: float,
) -> tuple[bool, float]:
    """Add the `terms` n + 1 of the series to `total`, or fewer if it converges on this rank.

    `work` has a ring of the last terms, and then a blend of them for each function of time. The
    `generator` is as in `Generator.arrays`, and `chunks` as in `Layout`. If `clock` is not 0, the
    tally there gains the mass, and the next the events. Returns whether it has converged, and the
    last `weight`.
    """
    tables, entries, diagonals, links, link_rates = generator
    held, own, reach, is_own = chunks
    powers, jumps, top_rate = step
    functions, degree = len(powers), powers.shape[1] - 1
    slots, mode, per_rate = ring_length(degree), flush_subnormals(), 1 / top_rate
    rows = np.arange(1 + functions) + len(work) - 1 - functions
    earlier, pairs = np.empty(degree + 1, np.int64), np.empty((len(entries), 2), np.int64)
    by, converged = np.zeros((functions, degree + 1)), False
    if terms[0] == 0:
        weight = _first_weight(jumps)
        for k in range(len(total)):
            total[k] = weight * work[0, k]
    for n in range(terms[0], terms[1]):
        rows[0], ratio, count = n % slots, 1.0, min(n, degree) + 1
        for j in range(count):
            earlier[j] = address(work, (n - j) % slots)
            for f in range(functions):
                by[f, j] = ratio * powers[f, j]
            ratio *= min((n - j) / jumps, 1.0)
        for e in range(len(entries)):
            pairs[e, 0] = address(tables, entries[e, 0]) + 8 * entries[e, 1]
            pairs[e, 1] = address(work, rows[entries[e, 2]]) + 8 * entries[e, 3]
        scale = min(jumps / (n + 1), 1.0)
        weight *= max(jumps / (n + 1), 1.0)
        new, blended, mass, events = work[(n + 1) % slots], 0, splat(0.0), splat(0.0)
        before, after, result = earlier[0], address(new, 0), address(total, 0)
        for chunk in range(len(own)):
            start, stop = own[chunk, 0], own[chunk, 1]
            # Just ahead of their use, so that the blends are still in the cache.
            while blended < len(held) and held[blended, 0] < stop + reach:
                for f in range(functions):
                    span = held[blended, 0], held[blended, 1]
                    _blend(address(work, rows[1 + f]), earlier[:count], by[f], span[0], span[1])
                blended += 1
            for k in range(start // LANES, stop // LANES, 4):
                for i, change in enumerate(_products(pairs, len(pairs), k)):
                    value = splat(scale) * (load(before, k + i) + splat(per_rate) * change)
                    store(after, k + i, value)
                    store(result, k + i, load(result, k + i) + splat(weight) * value)
                if clock:
                    for i, change in enumerate(_products(pairs, diagonals, k)):
                        counted = load(address(is_own, 0), k + i)
                        mass = mass + counted * load(before, k + i)
                        events = events - counted * change
        for k, gain in enumerate((lane_sum(mass), lane_sum(events))):
            new[clock + k] += scale * per_rate * gain
            total[clock + k] += weight * scale * per_rate * gain
        for k in range(len(links)):
            flow = scale * per_rate * link_rates[k] * work[rows[links[k, 2]], links[k, 1]]
            new[links[k, 0]] += flow
            total[links[k, 0]] += weight * flow
        if converged := is_checked(n, jumps) and _has_converged(new, total, weight, own):
            break
    restore_mode(mode)
    return converged, weight
