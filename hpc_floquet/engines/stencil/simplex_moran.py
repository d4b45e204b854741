"""The sweeps of `simplex_sweep.py` for a Moran rule: a birth, and then a death.

A newborn plays s with the chance N·g_s, whoever dies. So the mass n is first spread over the states
n′ of N + 1 players, as g_s times it, and each of those gives n′_t times its part to n′ − e_t. That
lets the newborn die too, which `_rest` takes back. Only one flow then passes from row to row.
"""

from typing import Any

from hpc_floquet.engines.stencil.simd import LANES, load, maximum, shifted_in, splat, store
from hpc_floquet.engines.stencil.simplex_sweep import fitnesses
from hpc_floquet.runtime.compiled import inlined


@inlined
def _births(j: Any, k: Any, v: int, rates: Any, exponential: Any) -> Any:
    """g₁, g₂ and g₃."""
    _, _, _, (gain, into_first, into_others), (i, _) = rates
    f1, f2, f3 = fitnesses(j, v, rates, exponential)
    w1, w2, w3 = i * f1, j * f2, k * f3
    # Beyond the row there is no mass, but the chances must be finite.
    scale = gain / maximum(w1 + w2 + w3, splat(1e-100))
    return into_first + scale * w1, into_others + scale * w2, into_others + scale * w3


@inlined
def _rest(mass: Any, births: Any, rates: Any) -> Any:
    """−mass/N, worked out so that the rounding of the terms neither makes nor loses mass."""
    i, rest = rates[4]
    return mass - (i + rest + splat(1.0)) * (births[0] + births[1] + births[2])


@inlined
def scatter_row(rows: Any, j: Any, vectors: int, rates: Any, exponential: Any) -> Any:
    above, row, flow = rows
    i, rest = rates[4]
    total = moment = last_second = last_level = splat(0.0)
    for v in range(vectors):
        mass, k = load(row + 8, v), rest - j
        total, moment = total + mass, moment + mass * j
        g1, g2, g3 = _births(j, k, v, rates, exponential)
        births = mass * g1, mass * g2, mass * g3
        crowded = load(flow, v) + births[2] + shifted_in(last_second, births[1])
        level = _rest(mass, births, rates) + crowded + k * crowded
        store(flow, v, births[0])
        store(above + 8, v, load(above + 8, v) + i * crowded)
        store(row, v, j * crowded + shifted_in(last_level, level))
        last_second, last_level, j = births[1], level, j + splat(float(LANES))
    return total, moment


@inlined
def scatter_last_flow(row: int, below: int, flow: int, j: Any, vectors: int, rates: Any) -> None:
    """The deaths after the births that the last row to be played has passed on."""
    (i, rest), last_level = rates[4], splat(0.0)
    for v in range(vectors):
        crowded = load(flow, v)
        level = (rest - j) * crowded
        store(row + 8, v, load(row + 8, v) + (i + splat(1.0)) * crowded)
        store(below, v, j * crowded + shifted_in(last_level, level))
        last_level, j = level, j + splat(float(LANES))


@inlined
def _after_death(row: int, below: int, v: int, i: Any, j: Any, k: Any) -> Any:
    """The sum over who dies of i + j + k = N + 1 players, where `below` is the row i."""
    return i * load(row + 8, v) + j * load(below, v) + k * load(below + 8, v)


@inlined
def gather_first_sums(above: int, row: int, kept: int, j: Any, vectors: int, rates: Any) -> None:
    """What the row above would have kept, had it been played."""
    i, rest = rates[4]
    for v in range(vectors):
        store(kept, v, _after_death(above, row, v, i, j, rest + splat(1.0) - j))
        j = j + splat(float(LANES))


@inlined
def gather_row(rows: Any, j: Any, vectors: int, rates: Any, exponential: Any) -> None:
    _, row, below, kept = rows
    (i, rest), one = rates[4], splat(1.0)
    for v in range(vectors):
        births = _births(j, rest - j, v, rates, exponential)
        first = _after_death(row, below, v, i + one, j, rest - j)
        value = births[0] * first + births[1] * load(kept + 8, v) + births[2] * load(kept, v)
        store(row + 8, v, value + _rest(one, births, rates) * load(row + 8, v))
        store(kept, v, first)
        j = j + splat(float(LANES))
