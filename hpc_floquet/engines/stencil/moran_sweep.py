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
    weights, columns, row_terms, (ratio_b, one), _ = rates
    sum_a = load(weights, v) * row_terms[0] + row_terms[1]
    sum_b = ratio_b * load(columns, v) + load(columns, v + width + 2)
    return sum_a * sum_b, sum_b - (ratio_b + one)


@inlined
def _first_window(row: int, rates: Any, width: int) -> Any:
    """What a sweep carries from one vector to the next: the flows and B's stays around it."""
    down_left = wrap(row, width) / _sums(rates, width, 0)[0]
    (sums, stay), (sums_right, stay_right) = _sums(rates, width, 1), _sums(rates, width, 2)
    down_here, down_right = load(row, 1) / sums, load(row, 2) / sums_right
    up_left, up_here = down_left * load(rates[0], 0), down_here * load(rates[0], 1)
    return down_left, down_here, down_right, up_left, up_here, stay, stay_right


@inlined
def _flows(window: Any, row: int, rates: Any, width: int, v: int) -> Any:
    """The flows from a row that end in vector v, after A's step down and up; the next window."""
    down_left, down_here, down_right, up_left, up_here, stay, stay_right = window
    weights, ratio_b = rates[0], rates[3][0]
    up_right = down_right * load(weights, v + 1)
    down = down_right + ratio_b * down_left + stay * down_here
    up = up_right + ratio_b * up_left + stay * up_here
    sums, stay_ahead = _sums(rates, width, v + 2)
    down_ahead = load(row, v + 2) / sums
    return down, up, (down_here, down_right, down_ahead, up_here, up_right, stay_right, stay_ahead)


@inlined
def _with_staying(inflow: Any, down: Any, up: Any, rates: Any) -> Any:
    row_terms, one = rates[2], splat(1.0)
    return inflow + (row_terms[1] - one) * down + (row_terms[0] - one) * up


@inlined
def scatter_row(rows: Any, rates: Any, counts: int, width: int) -> Any:
    above, row, inflow, outflow = rows
    # Counting on from the first j keeps one more table out of the cache.
    window, j = _first_window(row, rates, width), load(counts, 1)
    total = moment = splat(0.0)
    for v in range(1, width + 1):
        mass = load(row, v)
        total, moment, j = total + mass, moment + mass * j, j + splat(1.0)
        down, up, window = _flows(window, row, rates, width, v)
        store(row, v, _with_staying(load(inflow, v), down, up, rates))
        store(above, v, load(above, v) + down)
        store(outflow, v, up)
    return total, moment


@inlined
def scatter_two_rows(
    rows: Any, second: int, rates: Any, second_rates: Any, counts: int, width: int
) -> Any:
    """A row and the `second` below it, for half the traffic. Returns both masses, and one sum."""
    above, row, inflow, outflow = rows
    window, j = _first_window(row, rates, width), load(counts, 1)
    second_window = _first_window(second, second_rates, width)
    total = second_total = moment = splat(0.0)
    for v in range(1, width + 1):
        mass, second_mass = load(row, v), load(second, v)
        total, second_total = total + mass, second_total + second_mass
        moment, j = moment + (mass + second_mass) * j, j + splat(1.0)
        down, up, window = _flows(window, row, rates, width, v)
        second_down, second_up, second_window = _flows(
            second_window, second, second_rates, width, v
        )
        store(row, v, _with_staying(load(inflow, v), down, up, rates) + second_down)
        store(above, v, load(above, v) + down)
        store(second, v, _with_staying(up, second_down, second_up, second_rates))
        store(outflow, v, second_up)
    return total, second_total, moment


@inlined
def gather_row(rows: Any, rates: Any, width: int) -> None:
    above, row, below, kept = rows
    weights, _, row_terms, (ratio_b, one), _ = rates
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
