"""One round of a pairwise `SimplexForm` on one row, forward and transposed.

The three strategies have i, j and k = N − i − j players, and a row has one i. Rows differ in
length, so the columns keep their order. A row's address is that of the column before its first.

  rates         what `rates_of_row` returns
  exponential   True or None, since Numba compiles away a test for None
"""

import math
from typing import Any

from hpc_floquet.engines.stencil.simd import LANES, load, shifted_in, splat, store
from hpc_floquet.runtime.compiled import inlined
from hpc_floquet.runtime.parallel import Floats

# The columns of a round's `terms`. Each of the first three is for all three strategies: their
# scores are CONSTANT + PER_I·i + PER_J·j.
CONSTANT, PER_I, PER_J, GAIN, INTO_FIRST, INTO_OTHERS, TERMS = 0, 3, 6, 9, 10, 11, 12


@inlined
def rates_of_row(terms: Floats, m: int, i: int, size: int, columns: Any, exponential: Any) -> Any:
    """`columns` are the addresses of exp(PER_J·j) for the first two strategies."""
    u1 = terms[m, CONSTANT] + terms[m, PER_I] * i
    u2 = terms[m, CONSTANT + 1] + terms[m, PER_I + 1] * i
    u3 = terms[m, CONSTANT + 2] + terms[m, PER_I + 2] * i
    if exponential is not None:
        u1, u2 = math.exp(u1), math.exp(u2)
    slopes = splat(terms[m, PER_J]), splat(terms[m, PER_J + 1]), splat(terms[m, PER_J + 2])
    rule = splat(terms[m, GAIN]), splat(terms[m, INTO_FIRST]), splat(terms[m, INTO_OTHERS])
    counts = splat(float(i)), splat(float(size - i))
    return (splat(u1), splat(u2), splat(u3)), slopes, columns, rule, counts


@inlined
def fitnesses(j: Any, v: int, rates: Any, exponential: Any) -> Any:
    """Except under the linear Moran rule, the scores are relative to the third, which is then 0."""
    (u1, u2, u3), slopes, columns, _, _ = rates
    if exponential is None:
        return u1 + slopes[0] * j, u2 + slopes[1] * j, u3 + slopes[2] * j
    return u1 * load(columns[0], v), u2 * load(columns[1], v), splat(1.0)


@inlined
def _flows(mass: Any, j: Any, v: int, rates: Any, exponential: Any) -> Any:
    """`mass` times the chances of staying, and of the changes 1→2, 1→3, 2→1, 2→3, 3→1 and 3→2."""
    _, _, _, (gain, into_first, into_others), (i, rest) = rates
    (f1, f2, f3), k = fitnesses(j, v, rates, exponential), rest - j
    # `gain` times the chance that s is imitated by t.
    if exponential is None:
        half = splat(0.5) * gain
        p13, p23, p12 = half + gain * f1, half + gain * f2, half + gain * (f1 - f2)
        p31, p32, p21 = gain - p13, gain - p23, gain - p12
    else:  # One division serves the three pairs.
        s12, s13, s23 = f1 + f2, f1 + f3, f2 + f3
        scale = gain / (s12 * (s13 * s23))
        r12, p31, p32 = scale * (s13 * s23), scale * s12 * s23, scale * s12 * s13
        p12, p21, p13, p23 = r12 * f1, r12 * f2, p31 * f1, p32 * f2
    # The chance that a given player of t turns into one of s is `t_s`.
    two_1, three_1 = into_first + i * p12, into_first + i * p13
    one_2, three_2 = into_others + j * p21, into_others + j * p23
    one_3, two_3 = into_others + k * p31, into_others + k * p32
    m1, m2, m3 = mass * i, mass * j, mass * k
    stay = mass - m1 * (one_2 + one_3) - m2 * (two_1 + two_3) - m3 * (three_1 + three_2)
    return stay, m1 * one_2, m1 * one_3, m2 * two_1, m2 * two_3, m3 * three_1, m3 * three_2


@inlined
def scatter_row(rows: Any, j: Any, vectors: int, rates: Any, exponential: Any) -> Any:
    """Hand a row's mass to its neighbours. Returns that mass and its sum against j, by lane.

    `rows` are the row above, this one, and the flow into it from above, which it replaces by its
    own. The mass is read one column ahead, so that flows only move to later lanes.
    """
    above, row, flow = rows
    total = moment = last_12 = last_32 = last_level = last_31 = splat(0.0)
    for v in range(vectors):
        mass = load(row + 8, v)
        total, moment = total + mass, moment + mass * j
        stay, c12, c13, c21, c23, c31, c32 = _flows(mass, j, v, rates, exponential)
        level = stay + shifted_in(last_32, c32)
        store(above + 8, v, load(above + 8, v) + c13 + shifted_in(last_12, c12))
        store(row, v, load(flow, v) + c23 + shifted_in(last_level, level))
        store(flow, v, c21 + shifted_in(last_31, c31))
        last_12, last_32, last_level, last_31 = c12, c32, level, c31
        j = j + splat(float(LANES))
    return total, moment


@inlined
def gather_row(rows: Any, j: Any, vectors: int, rates: Any, exponential: Any) -> None:
    """Average over a row's neighbours, and spoil up to a vector beyond its end.

    `rows` are the old row above, this one, the row below, and the place to keep the old one.
    """
    above, row, below, kept = rows
    left = load(row, 0)
    for v in range(vectors):
        stay, c12, c13, c21, c23, c31, c32 = _flows(splat(1.0), j, v, rates, exponential)
        here = load(row + 8, v)
        value = stay * here + c23 * left + c32 * load(row + 16, v)
        higher = c13 * load(above + 8, v) + c12 * load(above + 16, v)
        lower = c31 * load(below + 8, v) + c21 * load(below, v)
        left, j = load(row, v + 1), j + splat(float(LANES))
        store(kept + 8, v, here)
        store(row + 8, v, value + (higher + lower))
