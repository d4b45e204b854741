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

from hpc_floquet.engines.stencil.simd import flush_subnormals, restore_mode
from hpc_floquet.runtime.compiled import compiled, inlined
from hpc_floquet.runtime.parallel import Floats

Indices = NDArray[np.int64]
# The states that are worked on at once, so that their sums stay in the nearest cache.
CHUNK = 1024
_NEGLIGIBLE = 1e-16
_NEAR_UNDERFLOW = 1e-290


@inlined
def is_checked(n: int, jumps: float) -> bool:
    """Whether the series may stop after term n + 1. Early on, the Poisson weights forbid it."""
    return n % 4 == 0 and n >= jumps + 7 * jumps**0.5 + 2


@inlined
def _first_weight(jumps: float) -> float:
    """e^−x, rounded so that the weights of the recurrence add up to 1."""
    weight = total = 1.0
    for n in range(1, int(3 * jumps) + 50):
        weight *= jumps / n
        total += weight
    return 1 / total


@inlined
def _blend(work: Floats, row: int, rows: Indices, by: Floats, start: int, stop: int) -> None:
    """work[row] = Σ by[j]·work[rows[j]], four at a time."""
    target = work[row, start:stop]
    for j in range(0, len(by), 4):
        a, b = work[rows[j], start:stop], work[rows[j + 1], start:stop]
        c, d = work[rows[j + 2], start:stop], work[rows[j + 3], start:stop]
        p, q, r, s = by[j], by[j + 1], by[j + 2], by[j + 3]
        if j == 0:
            for k in range(len(target)):
                target[k] = (p * a[k] + q * b[k]) + (r * c[k] + s * d[k])
        elif p or q or r or s:
            for k in range(len(target)):
                target[k] += (p * a[k] + q * b[k]) + (r * c[k] + s * d[k])


@inlined
def _gather(
    sums: Floats, work: Floats, rows: Indices, tables: Floats, entries: Indices, at: int
) -> None:
    """Add the `entries` of the generator times their vectors, for the states from `at` on."""
    e = 0
    while e < len(entries):
        a, u = tables[entries[e, 0], at + entries[e, 1] :], _vector(work, rows, entries[e], at)
        if e + 3 > len(entries):
            for k in range(len(sums)):
                sums[k] += a[k] * u[k]
            e += 1
            continue
        second, third = entries[e + 1], entries[e + 2]
        b, v = tables[second[0], at + second[1] :], _vector(work, rows, second, at)
        c, w = tables[third[0], at + third[1] :], _vector(work, rows, third, at)
        for k in range(len(sums)):
            sums[k] += a[k] * u[k] + b[k] * v[k] + c[k] * w[k]
        e += 3


@inlined
def _vector(work: Floats, rows: Indices, entry: Indices, at: int) -> Floats:
    return work[rows[entry[2]], at + entry[3] :]


@inlined
def _sum(values: Floats) -> float:
    a = b = c = d = 0.0
    whole = len(values) - len(values) % 4
    for k in range(0, whole, 4):
        a, b, c, d = a + values[k], b + values[k + 1], c + values[k + 2], d + values[k + 3]
    return float(a + b + c + d + values[whole:].sum())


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
    chunks: tuple[Indices, Indices, int],
    step: tuple[Floats, float, float],
    clock: int,
    terms: tuple[int, int],
    weight: float,
) -> tuple[bool, float]:
    """Add the `terms` n + 1 of the series to `total`, or fewer if it converges on this rank.

    `work` has a ring of the last terms, and then a blend of them for each function of time. The
    `generator` is as in `Generator.arrays`. Of the `chunks`, the first lists the held ones and the
    second this rank's own; both end with the tallies. If `clock` is not 0, the tally there gains
    the mass, and the next the events. Returns whether it has converged, and the last `weight`.
    """
    tables, entries, diagonals, links, link_rates = generator
    held, own, reach = chunks
    powers, jumps, top_rate = step
    functions, degree = len(powers), powers.shape[1] - 1
    slots, mode, per_rate = degree + 2, flush_subnormals(), 1 / top_rate
    rows, scratch = np.arange(1 + functions) + len(work) - 1 - functions, np.empty(CHUNK)
    earlier: Any = np.empty((degree + 4) // 4 * 4, np.int64)
    by, converged = np.zeros((functions, len(earlier))), False
    if terms[0] == 0:
        weight = _first_weight(jumps)
        for k in range(len(total)):
            total[k] = weight * work[0, k]
    for n in range(terms[0], terms[1]):
        rows[0] = earlier[:] = n % slots
        ratio = 1.0
        for j in range(min(n, degree) + 1):
            earlier[j] = (n - j) % slots
            for f in range(functions):
                by[f, j] = ratio * powers[f, j]
            ratio *= min((n - j) / jumps, 1.0)
        scale = min(jumps / (n + 1), 1.0)
        weight *= max(jumps / (n + 1), 1.0)
        last, new, blended = work[n % slots], work[(n + 1) % slots], 0
        mass = events = 0.0
        for chunk in range(len(own)):
            start, stop = own[chunk]
            while blended < len(held) and held[blended, 0] < stop + reach:
                for f in range(functions):
                    _blend(work, rows[1 + f], earlier, by[f], held[blended, 0], held[blended, 1])
                blended += 1
            sums, before, after = scratch[: stop - start], last[start:stop], new[start:stop]
            sums[:] = 0.0
            if chunk + 1 < len(own):
                if clock:
                    _gather(sums, work, rows, tables, entries[:diagonals], start)
                    mass, events = mass + _sum(before), events - _sum(sums)
                _gather(sums, work, rows, tables, entries[diagonals if clock else 0 :], start)
            elif clock:
                sums[clock - start], sums[clock + 1 - start] = mass, events
            result = total[start:stop]
            for k in range(len(sums)):
                after[k] = value = scale * (before[k] + per_rate * sums[k])
                result[k] += weight * value
        for k in range(len(links)):
            value = scale * per_rate * link_rates[k] * work[rows[links[k, 2]], links[k, 1]]
            new[links[k, 0]] += value
            total[links[k, 0]] += weight * value
        if converged := is_checked(n, jumps) and _has_converged(new, total, weight, own):
            break
    restore_mode(mode)
    return converged, weight
