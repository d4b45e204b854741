"""The compiled nine-point stencil: many rounds on a block, forward and transposed, in place.

Up to `len(spare)` rounds travel down the rows together, each one row behind the last, so that a
grid too large for the cache is read from memory once for all of them.

Arguments of both entry points, with rows laid out as in `layout.py`:
  work       [rows, planes, vectors, LANES]: own rows, their halo, and one more at either end
  spare      [rounds in flight, planes, vectors + SUMS, LANES]
  tables     `by_column`, `by_row` and `steps` of `WeightTables`, a round of each plane in turn;
             [rows, term]: `sweep.share_terms`, and then x;
             [term, vectors, LANES]: the same terms, and then j
  lanes      [2, LANES]: 1 in the lane of column 0, and 1 in that of column N_B
  bounds     the integers named in `Frame`
  divides, mutates, ratios   see `sweep.py`
  ends       of `ends_in`. If there are any, only one round may be in flight.
  switches   [to plane, from plane]
"""

from typing import Any, NamedTuple

from hpc_floquet.engines.stencil import moran_sweep, sweep
from hpc_floquet.engines.stencil.ends import add_back, put_back, set_aside
from hpc_floquet.engines.stencil.environments import plane_of, switch_planes
from hpc_floquet.engines.stencil.simd import (
    LANES,
    address,
    clear,
    flush_subnormals,
    lane_sum,
    load,
    restore_mode,
    splat,
    store,
)
from hpc_floquet.runtime.compiled import compiled, inlined
from hpc_floquet.runtime.parallel import Floats

# The columns of a tally. An edge or corner of larger i or j follows that of the smaller.
_FIRST_ROW, _FIRST_COLUMN, _FIRST_CORNER, _MASS, _X_MOMENT, _Y_MOMENT = 0, 2, 4, 8, 9, 10
# What a round sums by lane until it ends: the two side edges and the three moments.
SUMS = 5


class Frame(NamedTuple):
    """Where things lie in `work`. Each pair of rows is a half-open range."""

    live_start: int  # rows that hold states of the grid
    live_stop: int
    own_start: int  # rows that this rank answers for
    own_stop: int
    absorbing: int
    last_column: int  # N_B, and the vector that holds it
    last_vector: int
    rows_at_once: int  # in a forward sweep; only `moran_sweep` can take two


@inlined
def _scatter_row(
    rows: Any, rates: Any, counts: int, width: int, divides: Any, mutates: Any, ratios: Any
) -> Any:
    if ratios is None:
        return sweep.scatter_row(rows, rates, counts, width, divides, mutates, ratios)
    if mutates is None:
        return moran_sweep.scatter_row(rows, rates, counts, width)
    return sweep.scatter_row(rows, rates, counts, width, divides, mutates, ratios)


@inlined
def _gather_row(rows: Any, rates: Any, width: int, divides: Any, mutates: Any, ratios: Any) -> None:
    if ratios is None:
        sweep.gather_row(rows, rates, width, divides, mutates, ratios)
    elif mutates is None:
        moran_sweep.gather_row(rows, rates, width)
    else:
        sweep.gather_row(rows, rates, width, divides, mutates, ratios)


@inlined
def _swap_lane(row: int, v: int, lane: Any, edge: float) -> Any:
    # Whole vectors, because a load that follows the store of one of its lanes has to wait.
    vector = load(row, v)
    taken = vector * lane
    store(row, v, (vector - taken) + splat(edge) * lane)
    return taken


@inlined
def _swap_ends(row: int, lanes: int, frame: Any, edge: float) -> Any:
    """Put `edge` in the columns 0 and N_B, and return what they held."""
    low = _swap_lane(row, 1, load(lanes, 0), edge)
    return low, _swap_lane(row, frame.last_vector, load(lanes, 1), edge)


@inlined
def _add(sums: int, at: int, vector: Any) -> None:
    store(sums, at, load(sums, at) + vector)


@inlined
def _add_moments(sums: int, mass: Any, x: float, against_j: Any) -> None:
    _add(sums, 2, mass)
    _add(sums, 3, mass * splat(x))
    _add(sums, 4, against_j)


@inlined
def _absorb_sides(row: int, lanes: int, frame: Any, sums: int) -> None:
    low, high = _swap_ends(row, lanes, frame, 0.0)
    _add(sums, 0, low)
    _add(sums, 1, high)


@inlined
def _absorb_edge(
    row: int, lanes: int, frame: Any, width: int, side: int, tally: Floats, t: int
) -> None:
    low, high = _swap_ends(row, lanes, frame, 0.0)
    tally[t, _FIRST_CORNER + 2 * side] += lane_sum(low)
    tally[t, _FIRST_CORNER + 2 * side + 1] += lane_sum(high)
    mass = splat(0.0)
    for v in range(1, width + 1):
        mass = mass + load(row, v)
    tally[t, _FIRST_ROW + side] += lane_sum(mass)


@inlined
def _record_moments(sums: int, frame: Any, e: int, planes: int, tally: Floats, t: int) -> None:
    tally[t, _MASS] += lane_sum(load(sums, 2))
    tally[t, _X_MOMENT] += lane_sum(load(sums, 3))
    tally[t, _Y_MOMENT] += lane_sum(load(sums, 4)) / frame.last_column
    if e:
        tally[t, -1] += lane_sum(load(sums, 2)) * e / (planes - 1)


@inlined
def rows_within(frame: Any, steps: int) -> Any:
    """The rows that are at most `steps` away from this rank's own."""
    start = max(frame.live_start, frame.own_start - steps)
    return start, min(frame.live_stop, frame.own_stop + steps)


@inlined
def _rounds_a_pass(count: int, most: int) -> int:
    """The rounds in flight that share out `count` most evenly."""
    passes = (count + most - 1) // most
    return (count + passes - 1) // passes


@compiled
def forward(
    work: Floats,
    spare: Floats,
    tables: tuple[Floats, ...],
    lanes: Floats,
    bounds: tuple[int, ...],
    divides: Any,
    mutates: Any,
    ratios: Any,
    ends: tuple[Any, ...],
    switches: Floats,
    first: int,
    count: int,
    tally: Floats,
    record: bool,
) -> None:
    """Play `count` rounds, from table round `first` on, and add to `tally`.

    Only the mass of the own rows is played. It spreads one row a round into the halo, whose old
    contents are not read; the caller adds what is there in the end to the rows of the owners.
    """
    mode = flush_subnormals()
    frame, width, by_lane = Frame(*bounds), work.shape[2] - 2, address(lanes, 0)
    weights_a, _, _, by_row, by_column = tables
    planes, counts = len(switches), address(by_column, len(by_column) - 1)
    period, together = len(weights_a) // planes, _rounds_a_pass(count, len(spare))
    for leader in range(0, count, together):
        in_flight = min(together, count - leader)
        top, bottom = rows_within(frame, leader)[0], rows_within(frame, leader + in_flight)[1]
        leading_round = (first + leader) % period
        set_aside(work, ends, True, leader == 0)
        for front in range(top, bottom + in_flight - 1, frame.rows_at_once):
            m = leading_round - 1
            for lag in range(in_flight):
                m = m + 1 if m + 1 < period else 0
                start, stop = rows_within(frame, leader + lag)
                r, last = max(front - lag, start), min(front - lag + frame.rows_at_once, stop) - 1
                if r > last:
                    continue
                t, goes_on = leader + lag if record else 0, last + 1 < stop
                for e in range(planes):
                    above, row = plane_of(work, r - 1, e), plane_of(work, r, e)
                    last_row, below = plane_of(work, last, e), plane_of(work, last + 1, e)
                    flow, at = plane_of(spare, lag, e), m * planes + e
                    sums = flow + 8 * LANES * (width + 2)
                    if r == start:
                        clear(above, width + 2)
                        clear(sums, SUMS)
                    # Nothing flows into the first row, and the one above it has just been emptied.
                    rows = above, row, flow if r > start else above, flow if goes_on else below
                    rates = sweep.rates_of_row(tables, at, r, divides, mutates, ratios)
                    if ratios is not None and r < last:
                        last_rates = sweep.rates_of_row(tables, at, last, divides, mutates, ratios)
                        mass, last_mass, moment = moran_sweep.scatter_two_rows(
                            rows, last_row, rates, last_rates, counts, width
                        )
                        _add_moments(sums, last_mass, by_row[last, -1], splat(0.0))
                        _absorb_sides(row, by_lane, frame, sums)
                    else:
                        mass, moment = _scatter_row(
                            rows, rates, counts, width, divides, mutates, ratios
                        )
                    _add_moments(sums, mass, by_row[r, -1], moment)
                    # The mass reaches the end of the live rows only where the grid ends too.
                    if frame.absorbing and r == frame.live_start:
                        _absorb_edge(above, by_lane, frame, width, 0, tally, t)
                    elif frame.absorbing:
                        _absorb_sides(above, by_lane, frame, sums)
                    if frame.absorbing and not goes_on:
                        _absorb_sides(last_row, by_lane, frame, sums)
                        if stop == frame.live_stop:
                            _absorb_edge(below, by_lane, frame, width, 1, tally, t)
                        else:
                            _absorb_sides(below, by_lane, frame, sums)
                        tally[t, _FIRST_COLUMN] += lane_sum(load(sums, 0))
                        tally[t, _FIRST_COLUMN + 1] += lane_sum(load(sums, 1))
                    if record and not goes_on:
                        _record_moments(sums, frame, e, planes, tally, t)
                if planes > 1:
                    for finished in range(r - 1, last if goes_on else last + 2):
                        switch_planes(work, finished, 1, width, switches)
        add_back(work, ends, tally, leader if record else 0, record)
    restore_mode(mode)


@compiled
def transposed(
    work: Floats,
    spare: Floats,
    tables: tuple[Floats, ...],
    lanes: Floats,
    bounds: tuple[int, ...],
    divides: Any,
    mutates: Any,
    ratios: Any,
    ends: tuple[Any, ...],
    switches: Floats,
    first: int,
    count: int,
    edge: float,
) -> None:
    """Apply the transpose of the same rounds, given the transpose of `switches`.

    `count` rows of the halo must be up to date, and the boundary of `work` must hold `edge`.
    """
    mode = flush_subnormals()
    frame, width, by_lane = Frame(*bounds), work.shape[2] - 2, address(lanes, 0)
    planes = len(switches)
    period, together = len(tables[0]) // planes, _rounds_a_pass(count, len(spare))
    for leader in range(0, count, together):
        in_flight = min(together, count - leader)
        top, bottom = rows_within(frame, count - leader - 1)
        leading_round = (first + count - leader - 1) % period
        set_aside(work, ends, False, False)
        for front in range(top, bottom + in_flight - 1):
            m = leading_round + 1
            for lag in range(in_flight):
                m = m - 1 if m else period - 1
                r = front - lag
                start, stop = rows_within(frame, count - leader - lag - 1)
                if not start <= r < stop:
                    continue
                if planes > 1:
                    for needed in range(r + 1 if r > start else r - 1, r + 2):
                        if frame.live_start <= needed < frame.live_stop:
                            switch_planes(work, needed, 1, width, switches)
                for e in range(planes):
                    kept, row = plane_of(spare, lag, e), plane_of(work, r, e)
                    above = kept if r > start else plane_of(work, r - 1, e)
                    rows = above, row, plane_of(work, r + 1, e), kept
                    rates = sweep.rates_of_row(tables, m * planes + e, r, divides, mutates, ratios)
                    _gather_row(rows, rates, width, divides, mutates, ratios)
                    if frame.absorbing:
                        _swap_ends(row, by_lane, frame, edge)
        put_back(work, ends)
    restore_mode(mode)
