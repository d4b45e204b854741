"""One round on one row, forward and transposed, for any step of a product form.

Rows and tables are addresses, in the layout of `layout.py`. The divisions run one vector ahead,
which hides their latency; the last one reads past the row, and is not used.

  rates   what `rates_of_row` returns
  divides, mutates, ratios   True or None, since Numba compiles away a test for None. With `ratios`
          the tables hold first/second only, and the second weight is 1.
"""

from typing import Any

import numpy as np

from hpc_floquet.engines.stencil.layout import wrap
from hpc_floquet.engines.stencil.simd import LANES, address, load, splat, store
from hpc_floquet.runtime.compiled import inlined
from hpc_floquet.runtime.parallel import Floats


def share_terms(divides: bool, z: Floats) -> list[Floats]:
    """What the sweeps need of a population's own share."""
    if divides:
        # The infinities at z = 0 and 1 make the chances there exactly zero.
        with np.errstate(divide="ignore"):
            first, second = 1 / (1 - z), 1 / z
    else:
        first = second = z * (1 - z)
    return [first, second, 1 - z, z]


@inlined
def rates_of_row(tables: Any, m: int, r: int, divides: Any, mutates: Any, ratios: Any) -> Any:
    """A's weights and B's terms, which are tables by column; then A's terms and B's weights.

    Last come B's mutation and gain. A's are in its terms, and without mutation the gain is 1.
    """
    weights_a, weights_b, steps, by_row, by_column = tables
    first, second, up, down = by_row[r, 0], by_row[r, 1], 0.0, 0.0
    b1, b2, mutation, gain = weights_b[m, 0, r], 1.0, 0.0, 1.0
    if ratios is None:
        b2 = weights_b[m, 1, r]
        if divides is not None:  # A weight of 1 saves two products a cell.
            b1, b2 = b1 / b2, 1.0
    if mutates is not None:
        up, down = steps[m, 0, 0] * by_row[r, 2], steps[m, 0, 0] * by_row[r, 3]
        mutation, gain = steps[m, 1, 0], steps[m, 1, 1]
        if divides is None:
            first, b1, b2 = first * steps[m, 0, 1], b1 * gain, b2 * gain
        else:
            first, second = first / steps[m, 0, 1], second / steps[m, 0, 1]
    terms = splat(first), splat(second), splat(up), splat(down)
    of_b = (splat(b1), splat(b2)), (splat(mutation), splat(gain))
    return (address(weights_a, m), address(by_column, 0), terms, *of_b)


@inlined
def _pair(table: int, width: int, v: int) -> Any:
    return load(table, v), load(table, v + width + 2)


@inlined
def _weights(table: int, width: int, v: int, ratios: Any) -> Any:
    if ratios is None:
        return _pair(table, width, v)
    return load(table, v), splat(1.0)


@inlined
def _scales(mass: Any, rates: Any, width: int, v: int, divides: Any, ratios: Any) -> Any:
    """gain·z(1 − z)/D of `step_chances` in vector v: for A times `mass`, and for B."""
    weights, columns, row_terms, (b1, b2), (_, gain) = rates
    if divides is None:
        return mass * row_terms[0], load(columns, v)
    (a1, a2), column_terms = _weights(weights, width, v, ratios), _pair(columns, width, v)
    return (
        mass / (a1 * row_terms[0] + a2 * row_terms[1]),
        gain / (b1 * column_terms[0] + b2 * column_terms[1]),
    )


@inlined
def _steps(mass: Any, scale: Any, weights: Any, mutations: Any, mutates: Any) -> Any:
    """`mass` times the chances (down, stay, up)."""
    up, down = scale * weights[0], scale * weights[1]
    if mutates is not None:
        up, down = up + mass * mutations[0], down + mass * mutations[1]
    # Staying has a chance of at least 1/N or 1 − mutation, so this subtraction is harmless.
    return down, mass - (up + down), up


@inlined
def _both_steps(
    mass: Any, scales: Any, rates: Any, width: int, v: int, mutates: Any, ratios: Any
) -> Any:
    """A's steps times `mass`, and B's steps, in vector v."""
    weights, columns, row_terms, weights_b, (mutation, _) = rates
    rest, share = _pair(columns + 16 * LANES * (width + 2), width, v)
    mutations_b = mutation * rest, mutation * share
    return (
        _steps(mass, scales[0], _weights(weights, width, v, ratios), row_terms[2:], mutates),
        _steps(splat(1.0), scales[1], weights_b, mutations_b, mutates),
    )


@inlined
def scatter_row(
    rows: Any, rates: Any, counts: int, width: int, divides: Any, mutates: Any, ratios: Any
) -> Any:
    """Hand a row's mass to its neighbours. Returns that mass and its sum against j, by lane.

    `rows` are the row above, this one, the flow into it from above, and the place for its flow to
    the row below. `counts` is the table of j.
    """
    above, row, inflow, outflow = rows
    mass = wrap(row, width)
    scales = _scales(mass, rates, width, 0, divides, ratios)
    a, b = _both_steps(mass, scales, rates, width, 0, mutates, ratios)
    above_now, row_now = load(above, 1) + a[0] * b[2], load(inflow, 1) + a[1] * b[2]
    below_now = a[2] * b[2]

    mass = load(row, 1)
    scales = _scales(mass, rates, width, 1, divides, ratios)
    a, b = _both_steps(mass, scales, rates, width, 1, mutates, ratios)
    above_now, above_next = above_now + a[0] * b[1], load(above, 2) + a[0] * b[2]
    row_now, row_next = row_now + a[1] * b[1], load(inflow, 2) + a[1] * b[2]
    below_now, below_next = below_now + a[2] * b[1], a[2] * b[2]

    total = moment = splat(0.0)
    scales = _scales(load(row, 2), rates, width, 2, divides, ratios)
    for v in range(1, width + 1):
        total, moment = total + mass, moment + mass * load(counts, v)
        mass = load(row, v + 1)
        a, b = _both_steps(mass, scales, rates, width, v + 1, mutates, ratios)
        scales = _scales(load(row, v + 2), rates, width, v + 2, divides, ratios)
        store(above, v, above_now + a[0] * b[0])
        above_now, above_next = above_next + a[0] * b[1], load(above, v + 2) + a[0] * b[2]
        store(row, v, row_now + a[1] * b[0])
        row_now, row_next = row_next + a[1] * b[1], load(inflow, v + 2) + a[1] * b[2]
        store(outflow, v, below_now + a[2] * b[0])
        below_now, below_next = below_next + a[2] * b[1], a[2] * b[2]
    return total, moment


@inlined
def gather_row(rows: Any, rates: Any, width: int, divides: Any, mutates: Any, ratios: Any) -> None:
    """Average over a row's neighbours.

    `rows` are the old row above, this one, the row below, and the place to keep the old one.
    """
    above, row, below, kept = rows
    above_left, above_here = wrap(above, width), load(above, 1)
    row_left, row_here = wrap(row, width), load(row, 1)
    below_left, below_here = wrap(below, width), load(below, 1)
    scales = _scales(splat(1.0), rates, width, 1, divides, ratios)
    for v in range(1, width + 1):
        a, b = _both_steps(splat(1.0), scales, rates, width, v, mutates, ratios)
        scales = _scales(splat(1.0), rates, width, v + 1, divides, ratios)
        above_right, row_right = load(above, v + 1), load(row, v + 1)
        below_right = load(below, v + 1)
        lower = b[0] * above_left + b[2] * above_right + b[1] * above_here
        level = b[0] * row_left + b[2] * row_right + b[1] * row_here
        higher = b[0] * below_left + b[2] * below_right + b[1] * below_here
        store(kept, v, row_here)
        store(row, v, a[0] * lower + a[2] * higher + a[1] * level)
        above_left, above_here = above_here, above_right
        row_left, row_here = row_here, row_right
        below_left, below_here = below_here, below_right
