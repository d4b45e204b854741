"""The sweeps of `sweep.py` for the interior of a Moran process, with one division a cell.

Without mutation, and with ρ the ratio of the two weights, Tkachenko et al. 2015, Eq. (6) is

    down : stay : up  =  1 : ρ·z/(1 − z) + (1 − z)/z : ρ,     with the sum ρ/(1 − z) + 1/z.

So the mass is divided once, by both populations' sums. A's three steps are combinations of that
quotient and of ρ times it, with coefficients that are constant along a row. Only those two are
spread along j, and not three flows. Each "stay" is a sum less the other two terms, so that the
rounding of the tables neither makes nor loses mass round after round.
"""

from typing import Any

from hpc_floquet.engines.stencil.layout import wrap
from hpc_floquet.engines.stencil.simd import load, splat, store
from hpc_floquet.runtime.compiled import inlined


@inlined
def _sums(rates: Any, width: int, v: int) -> Any:
    """The product of both populations' sums in vector v, and B's term for staying."""
    weights, columns, row_terms, (ratio_b, one) = rates
    sum_a = load(weights, v) * row_terms[0] + row_terms[1]
    sum_b = ratio_b * load(columns, v) + load(columns, v + width + 2)
    return sum_a * sum_b, sum_b - (ratio_b + one)


@inlined
def scatter_row(rows: Any, rates: Any, counts: Any, width: int) -> Any:
    above, row, inflow, outflow = rows
    weights, _, row_terms, (ratio_b, one) = rates
    stay_up, stay_down = row_terms[0] - one, row_terms[1] - one

    down_left = wrap(row, width) / _sums(rates, width, 0)[0]
    up_left = down_left * load(weights, 0)
    sums, stay = _sums(rates, width, 1)
    down_here = load(row, 1) / sums
    up_here = down_here * load(weights, 1)
    sums, stay_right = _sums(rates, width, 2)
    down_right = load(row, 2) / sums

    total = moment = splat(0.0)
    for v in range(1, width + 1):
        mass = load(row, v)
        total, moment, counts = total + mass, moment + mass * counts, counts + one
        up_right = down_right * load(weights, v + 1)
        down = down_right + ratio_b * down_left + stay * down_here
        up = up_right + ratio_b * up_left + stay * up_here
        down_left, down_here, up_left, up_here = down_here, down_right, up_here, up_right
        stay = stay_right
        sums, stay_right = _sums(rates, width, v + 2)
        down_right = load(row, v + 2) / sums
        store(above, v, load(above, v) + down)
        store(row, v, load(inflow, v) + stay_down * down + stay_up * up)
        store(outflow, v, up)
    return total, moment


@inlined
def gather_row(rows: Any, rates: Any, width: int) -> None:
    above, row, below, kept = rows
    weights, _, row_terms, (ratio_b, one) = rates
    stay_up, stay_down = row_terms[0] - one, row_terms[1] - one

    value = wrap(row, width)
    down_left = wrap(above, width) + stay_down * value
    up_left = wrap(below, width) + stay_up * value
    value = load(row, 1)
    down_here, up_here = load(above, 1) + stay_down * value, load(below, 1) + stay_up * value
    for v in range(1, width + 1):
        sums, stay = _sums(rates, width, v)
        store(kept, v, value)
        value = load(row, v + 1)
        down_right = load(above, v + 1) + stay_down * value
        up_right = load(below, v + 1) + stay_up * value
        down = down_left + stay * down_here + ratio_b * down_right
        up = up_left + stay * up_here + ratio_b * up_right
        store(row, v, (down + load(weights, v) * up) / sums)
        down_left, down_here, up_left, up_here = down_here, down_right, up_here, up_right
