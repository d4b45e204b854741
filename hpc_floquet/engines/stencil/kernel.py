"""The compiled nine-point stencil, forward and transposed, in place.

Layout. A grid row is cut into LANES equal strips, and vector v holds column v of every strip. The
neighbours j ± 1 are then the vectors v ± 1, which stay in registers as a sweep moves on. Each row
has a spare vector at either end for what crosses from one strip to the next.

Order. Up to `len(spare)` rounds travel down the rows together, each one row behind the last, so
that a grid too large for the cache is read from memory once for all of them. Within a row the
divisions run one vector ahead, which hides their latency; the last one reads padding, unused.

Arguments of both entry points:
  work       [rows, width + 2, LANES]; row r is the count i = r + first_i
  spare      [rounds in flight, width + 2, LANES]
  weights_a  [table rounds, 2, width, LANES], by column; weights_b [table rounds, 2, rows], by row
  by_row     [rows, TERMS] and by_column [TERMS, width, LANES], see `share_terms`
  frame      the integers named in `Frame`
  divides, mutates   True or None, since Numba compiles away a test for None
"""

from typing import Any, NamedTuple

import numpy as np

from hpc_floquet.engines.stencil.simd import (
    LANES,
    flush_subnormals,
    lane_sum,
    load,
    restore_mode,
    splat,
    store,
    to_next_lane,
    to_previous_lane,
)
from hpc_floquet.processes.product_form import StepForm
from hpc_floquet.runtime.compiled import compiled, inlined
from hpc_floquet.runtime.parallel import Floats

# The columns of a tally, after the eight exits.
MASS, X_MOMENT, Y_MOMENT = 8, 9, 10
TERMS = 5
_SHARE = 4
_VECTOR_BYTES = 8 * LANES


class Frame(NamedTuple):
    """Where things lie in `work`. Each pair of rows is a half-open range."""

    live_start: int  # rows that hold states of the grid
    live_stop: int
    own_start: int  # rows that this rank answers for
    own_stop: int
    absorbing: int
    last_vector: int  # the place of column j = N_B
    last_lane: int


def share_terms(step: StepForm, z: Floats) -> Floats:
    """What `_steps` needs of a population's own share, and then the share, as [TERMS, n]."""
    if step.divides:
        # The infinities at z = 0 and 1 make the chances there exactly zero.
        with np.errstate(divide="ignore"):
            first, second = 1 / (step.gain * (1 - z)), 1 / (step.gain * z)
    else:
        first = second = step.gain * z * (1 - z)
    return np.stack([first, second, step.mutation * (1 - z), step.mutation * z, z])


@inlined
def _rates_of_row(
    weights_a: Floats, weights_b: Floats, by_row: Floats, m: int, r: int, divides: Any
) -> Any:
    terms = splat(by_row[r, 0]), splat(by_row[r, 1]), splat(by_row[r, 2]), splat(by_row[r, 3])
    b1, b2 = weights_b[m, 0, r], weights_b[m, 1, r]
    if divides is not None:  # Only the ratio matters, and a weight of 1 saves two products a cell.
        b1, b2 = b1 / b2, 1.0
    return _address(weights_a, m), terms, splat(b1), splat(b2)


@inlined
def _pair(table: int, width: int, v: int) -> Any:
    return load(table, v), load(table + width * _VECTOR_BYTES, v)


@inlined
def _scales(mass: Any, rates: Any, columns: int, width: int, v: int, divides: Any) -> Any:
    """gain·z(1 − z)/D of `step_chances` in vector v of a row: for A times `mass`, and for B."""
    weights, row_terms, b1, b2 = rates
    if divides is None:
        return mass * row_terms[0], load(columns, v)
    (a1, a2), column_terms = _pair(weights, width, v), _pair(columns, width, v)
    return (
        mass / (a1 * row_terms[0] + a2 * row_terms[1]),
        splat(1.0) / (b1 * column_terms[0] + b2 * column_terms[1]),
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
    mass: Any, scales: Any, rates: Any, columns: int, width: int, v: int, mutates: Any
) -> Any:
    """A's steps times `mass`, and B's steps, in vector v of a row."""
    weights, row_terms, b1, b2 = rates
    mutations_b = _pair(columns + 2 * width * _VECTOR_BYTES, width, v)
    return (
        _steps(mass, scales[0], _pair(weights, width, v), (row_terms[2], row_terms[3]), mutates),
        _steps(splat(1.0), scales[1], (b1, b2), mutations_b, mutates),
    )


@inlined
def _address(array: Floats, index: int) -> Any:
    return np.intp(array.ctypes.data) + index * array.strides[0]


@inlined
def _join_strips(row: int, width: int, last: Any, overflow: Any) -> None:
    store(row, width, last + to_previous_lane(load(row, 0)))
    store(row, 1, load(row, 1) + to_next_lane(overflow))


@inlined
def _scatter_row(
    above: int,
    row: int,
    spare: int,
    rates: Any,
    columns: int,
    width: int,
    divides: Any,
    mutates: Any,
) -> None:
    """Hand a row's mass to its neighbours. `spare` brings, and takes on, the flow to larger i."""
    above_now = row_now = below_now = below_next = splat(0.0)
    above_next, row_next = load(above, 1), load(spare, 1)
    scales = _scales(load(row, 1), rates, columns, width, 0, divides)
    for v in range(width):
        a, b = _both_steps(load(row, v + 1), scales, rates, columns, width, v, mutates)
        scales = _scales(load(row, v + 2), rates, columns, width, v + 1, divides)
        store(above, v, above_now + a[0] * b[0])
        above_now, above_next = above_next + a[0] * b[1], load(above, v + 2) + a[0] * b[2]
        store(row, v, row_now + a[1] * b[0])
        row_now, row_next = row_next + a[1] * b[1], load(spare, v + 2) + a[1] * b[2]
        store(spare, v, below_now + a[2] * b[0])
        below_now, below_next = below_next + a[2] * b[1], a[2] * b[2]
    _join_strips(above, width, above_now, above_next)
    _join_strips(row, width, row_now, row_next)
    _join_strips(spare, width, below_now, below_next)


@inlined
def _wrap_strips(row: int, width: int) -> Any:
    store(row, width + 1, to_previous_lane(load(row, 1)))
    return to_next_lane(load(row, width)), load(row, 1)


@inlined
def _gather_row(
    spare: int,
    row: int,
    below: int,
    rates: Any,
    columns: int,
    width: int,
    divides: Any,
    mutates: Any,
) -> None:
    """Average over a row's neighbours. `spare` brings the old row above, and takes on this one."""
    above_left, above_here = _wrap_strips(spare, width)
    row_left, row_here = _wrap_strips(row, width)
    below_left, below_here = _wrap_strips(below, width)
    scales = _scales(splat(1.0), rates, columns, width, 0, divides)
    for v in range(width):
        a, b = _both_steps(splat(1.0), scales, rates, columns, width, v, mutates)
        scales = _scales(splat(1.0), rates, columns, width, v + 1, divides)
        above_right, row_right = load(spare, v + 2), load(row, v + 2)
        below_right = load(below, v + 2)
        lower = b[0] * above_left + b[2] * above_right + b[1] * above_here
        level = b[0] * row_left + b[2] * row_right + b[1] * row_here
        higher = b[0] * below_left + b[2] * below_right + b[1] * below_here
        store(spare, v + 1, row_here)
        store(row, v + 1, a[0] * lower + a[2] * higher + a[1] * level)
        above_left, above_here = above_here, above_right
        row_left, row_here = row_here, row_right
        below_left, below_here = below_here, below_right


@inlined
def _moments(row: int, shares: int, width: int) -> Any:
    mass = moment = splat(0.0)
    for v in range(width):
        p = load(row, v + 1)
        mass, moment = mass + p, moment + p * load(shares, v)
    return lane_sum(mass), lane_sum(moment)


@inlined
def _take_ends(rows: Floats, r: int, frame: Any) -> Any:
    """Remove and return the mass in columns 0 and N_B."""
    ends = rows[r, 1, 0], rows[r, frame.last_vector, frame.last_lane]
    rows[r, 1, 0] = rows[r, frame.last_vector, frame.last_lane] = 0.0
    return ends


@inlined
def _absorb_sides(work: Floats, r: int, frame: Any, tally: Floats, t: int) -> None:
    low, high = _take_ends(work, r, frame)
    if frame.own_start <= r < frame.own_stop:
        tally[t, 2] += low
        tally[t, 3] += high


@inlined
def _absorb_edge(rows: Floats, r: int, side: int, frame: Any, tally: Floats, t: int) -> None:
    low, high = _take_ends(rows, r, frame)
    tally[t, 4 + 2 * side] += low
    tally[t, 5 + 2 * side] += high
    row = _address(rows, r)
    tally[t, side] += _moments(row, row, rows.shape[1] - 2)[0]


@inlined
def _copy_row(source: int, target: int, width: int) -> None:
    for v in range(1, width + 1):
        store(target, v, load(source, v))


@inlined
def _clear_row(row: int, width: int) -> None:
    for v in range(width + 2):
        store(row, v, splat(0.0))


@inlined
def _rows_needed(frame: Any, rounds_after: int) -> Any:
    """The rows that can still reach this rank's own within `rounds_after` rounds."""
    start = max(frame.live_start, frame.own_start - rounds_after)
    return start, min(frame.live_stop, frame.own_stop + rounds_after)


@compiled
def forward(
    work: Floats,
    spare: Floats,
    weights_a: Floats,
    weights_b: Floats,
    by_row: Floats,
    by_column: Floats,
    bounds: tuple[int, ...],
    divides: Any,
    mutates: Any,
    first: int,
    count: int,
    tally: Floats,
    record: bool,
) -> None:
    """Play `count` rounds, from table round `first` on, and add to `tally`."""
    mode = flush_subnormals()
    frame, width, columns = Frame(*bounds), by_column.shape[1], _address(by_column, 0)
    for leader in range(0, count, len(spare)):
        in_flight = min(len(spare), count - leader)
        top, bottom = _rows_needed(frame, count - leader)
        leading_round = (first + leader) % len(weights_a)
        for front in range(top, bottom + in_flight - 1):
            m = leading_round - 1
            for lag in range(in_flight):
                m = m + 1 if m + 1 < len(weights_a) else 0
                r, t = front - lag, leader + lag if record else 0
                start, stop = _rows_needed(frame, count - leader - lag)
                if not start <= r < stop:
                    continue
                above, row, carried = _address(work, r - 1), _address(work, r), _address(spare, lag)
                if r == start:
                    _clear_row(above, width)
                    _clear_row(carried, width)
                if record and frame.own_start <= r < frame.own_stop:
                    mass, y_moment = _moments(row, _address(by_column, _SHARE), width)
                    tally[t, MASS] += mass
                    tally[t, X_MOMENT] += mass * by_row[r, _SHARE]
                    tally[t, Y_MOMENT] += y_moment
                rates = _rates_of_row(weights_a, weights_b, by_row, m, r, divides)
                _scatter_row(above, row, carried, rates, columns, width, divides, mutates)
                if not frame.absorbing:
                    continue
                # A rank's own rows touch the end of the live ones only at the edge of the grid.
                if r == frame.live_start == frame.own_start:
                    _absorb_edge(work, r - 1, 0, frame, tally, t)
                _absorb_sides(work, r - 1, frame, tally, t)
                if r == stop - 1:
                    _absorb_sides(work, r, frame, tally, t)
                if r + 1 == frame.live_stop == frame.own_stop:
                    _absorb_edge(spare, lag, 1, frame, tally, t)
    restore_mode(mode)


@compiled
def transposed(
    work: Floats,
    spare: Floats,
    weights_a: Floats,
    weights_b: Floats,
    by_row: Floats,
    by_column: Floats,
    bounds: tuple[int, ...],
    divides: Any,
    mutates: Any,
    first: int,
    count: int,
    edge: float,
) -> None:
    """Apply the transpose of the same rounds. The boundary of `work` must hold `edge`."""
    mode = flush_subnormals()
    frame, width, columns = Frame(*bounds), by_column.shape[1], _address(by_column, 0)
    for leader in range(0, count, len(spare)):
        in_flight = min(len(spare), count - leader)
        top, bottom = _rows_needed(frame, count - leader - 1)
        leading_round = (first + count - leader - 1) % len(weights_a)
        for front in range(top, bottom + in_flight - 1):
            m = leading_round + 1
            for lag in range(in_flight):
                m = m - 1 if m else len(weights_a) - 1
                r = front - lag
                start, stop = _rows_needed(frame, count - leader - lag - 1)
                if not start <= r < stop:
                    continue
                kept, row, below = _address(spare, lag), _address(work, r), _address(work, r + 1)
                if r == start:
                    _copy_row(_address(work, r - 1), kept, width)
                rates = _rates_of_row(weights_a, weights_b, by_row, m, r, divides)
                _gather_row(kept, row, below, rates, columns, width, divides, mutates)
                if edge:  # Zeros stay exact by themselves; anything else would gather rounding.
                    work[r, 1, 0] = work[r, frame.last_vector, frame.last_lane] = edge
    restore_mode(mode)
