"""Many rounds of a `SimplexForm` on a block, forward and transposed, in place.

Arguments of both entry points:
  work      [rows, planes, places]: own rows, their halo, and one more at either end. The first
            column of the grid is at place 1.
  spare     [3, planes, places]: a row's flow or old values, and two tables by column
  terms     [round·planes + plane, TERMS], for a whole period
  lanes     the j of the first vector
  bounds    the integers named in `Frame`
  pairwise, exponential   those of the form, as True or None
  ends      of `ends_in`
  switches  [to plane, from plane]
"""

import math
from typing import Any, NamedTuple

from hpc_floquet.engines.stencil import simplex_moran as moran
from hpc_floquet.engines.stencil import simplex_sweep as sweep
from hpc_floquet.engines.stencil.ends import add_back, put_back, set_aside
from hpc_floquet.engines.stencil.environments import plane_of, switch_planes
from hpc_floquet.engines.stencil.kernel import rows_within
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
from hpc_floquet.engines.stencil.weights import continue_exponential
from hpc_floquet.runtime.compiled import compiled, inlined
from hpc_floquet.runtime.parallel import Floats

# The columns of a tally: the mass that loses each strategy, and the sums against 1, i, j and
# the share of the last axis.
LOST, MOMENTS, TALLY_COLUMNS = 0, 3, 7


class Frame(NamedTuple):
    """Where things lie in `work`. Each pair of rows is a half-open range."""

    live_start: int  # rows that hold states of the grid
    live_stop: int
    own_start: int  # rows that this rank answers for
    own_stop: int
    absorbing: int  # then j and k are at least 1
    size: int
    first_i: int  # of row 0


@inlined
def _length(frame: Any, r: int) -> int:
    """The states in a row."""
    length: int = frame.size - (frame.first_i + r) + 1 - 2 * frame.absorbing
    return length


@inlined
def _rates(
    terms: Floats, spare: Floats, m: int, e: int, r: int, frame: Any, exponential: Any
) -> Any:
    at, columns = m * spare.shape[1] + e, (plane_of(spare, 1, e), plane_of(spare, 2, e))
    return sweep.rates_of_row(terms, at, frame.first_i + r, frame.size, columns, exponential)


@inlined
def _fill_columns(spare: Floats, terms: Floats, m: int, frame: Any) -> None:
    planes = spare.shape[1]
    for e in range(planes):
        for s in range(2):
            slope, values = terms[m * planes + e, sweep.PER_J + s], spare[1 + s, e]
            values[0] = math.exp(slope * frame.absorbing)
            continue_exponential(values[: frame.size + 1 - frame.absorbing], slope, 1)


@inlined
def _absorb(work: Floats, r: int, e: int, frame: Any, tally: Floats, t: int) -> None:
    """From a state that has all three strategies, a round can lose only one."""
    end = _length(frame, r) + 1
    tally[t, LOST + 1] += work[r, e, 0]
    tally[t, LOST + 2] += work[r, e, end]
    work[r, e, 0] = work[r, e, end] = 0.0
    if r < frame.live_start and frame.first_i + r == 0:
        lost = splat(0.0)
        for v in range(end // LANES + 1):
            lost = lost + load(plane_of(work, r, e), v)
        tally[t, LOST] += lane_sum(lost)


@compiled
def forward(
    work: Floats,
    spare: Floats,
    terms: Floats,
    lanes: Floats,
    bounds: tuple[int, ...],
    pairwise: Any,
    exponential: Any,
    ends: tuple[Any, ...],
    switches: Floats,
    first: int,
    count: int,
    tally: Floats,
    record: bool,
) -> None:
    """Play `count` rounds from round `first` on, with the halo as in `kernel.forward`."""
    mode = flush_subnormals()
    frame, planes, j = Frame(*bounds), len(switches), load(address(lanes, 0), 0)
    for played in range(count):
        m, t = (first + played) % (len(terms) // planes), played if record else 0
        if exponential is not None:
            _fill_columns(spare, terms, m, frame)
        start, stop = rows_within(frame, played)
        set_aside(work, ends, True, played == 0)
        mass = against_i = against_j = against_e = splat(0.0)
        for r in range(start, stop):
            vectors = (_length(frame, r) + 1) // LANES + 1
            for e in range(planes):
                above, row = plane_of(work, r - 1, e), plane_of(work, r, e)
                flow, below = plane_of(spare, 0, e), plane_of(work, r + 1, e)
                if r == start:
                    clear(above, vectors + 1)
                    clear(flow, vectors)
                rates = _rates(terms, spare, m, e, r, frame, exponential)
                rows = above, row, flow
                if pairwise is None:
                    total, moment = moran.scatter_row(rows, j, vectors, rates, exponential)
                    if r + 1 == stop:
                        moran.scatter_last_flow(row, below, flow, j, vectors, rates)
                else:
                    total, moment = sweep.scatter_row(rows, j, vectors, rates, exponential)
                    for v in range(vectors if r + 1 == stop else 0):
                        store(below, v, load(flow, v))
                if record:
                    mass, against_j = mass + total, against_j + moment
                    against_i = against_i + total * splat(float(frame.first_i + r))
                    against_e = against_e + total * splat(e / max(planes - 1, 1))
            for finished in range(r - 1, r if r + 1 < stop else r + 2):
                for e in range(planes * frame.absorbing):
                    _absorb(work, finished, e, frame, tally, t)
                if planes > 1:
                    switch_planes(work, finished, 0, vectors, switches)
        if record:
            for k, moment in enumerate((mass, against_i, against_j, against_e)):
                tally[t, MOMENTS + k] = lane_sum(moment)
        add_back(work, ends, tally, t, record)
    restore_mode(mode)


@compiled
def transposed(
    work: Floats,
    spare: Floats,
    terms: Floats,
    lanes: Floats,
    bounds: tuple[int, ...],
    pairwise: Any,
    exponential: Any,
    ends: tuple[Any, ...],
    switches: Floats,
    first: int,
    count: int,
    edge: float,
) -> None:
    """Apply the transpose of the same rounds, given the transpose of `switches`.

    `count` rows of the halo must be up to date, and every place off the grid must hold `edge`.
    """
    mode = flush_subnormals()
    frame, planes, j = Frame(*bounds), len(switches), load(address(lanes, 0), 0)
    for to_play in range(count - 1, -1, -1):
        m = (first + to_play) % (len(terms) // planes)
        if exponential is not None:
            _fill_columns(spare, terms, m, frame)
        start, stop = rows_within(frame, to_play)
        set_aside(work, ends, False, False)
        for r in range(start, stop):
            length = _length(frame, r)
            vectors = (length + LANES - 1) // LANES
            if planes > 1:
                for needed in range(r + 1 if r > start else r - 1, r + 2):
                    if frame.live_start <= needed < frame.live_stop:
                        switch_planes(
                            work, needed, 0, _length(frame, needed) // LANES + 1, switches
                        )
            for e in range(planes):
                row, kept = plane_of(work, r, e), plane_of(spare, 0, e)
                above = kept if r > start else plane_of(work, r - 1, e)
                rates = _rates(terms, spare, m, e, r, frame, exponential)
                rows = above, row, plane_of(work, r + 1, e), kept
                if pairwise is None:
                    if r == start:
                        moran.gather_first_sums(above, row, kept, j, vectors + 1, rates)
                    moran.gather_row(rows, j, vectors, rates, exponential)
                else:
                    sweep.gather_row(rows, j, vectors, rates, exponential)
                store(row + 8 * (length + 1), 0, splat(edge))
                work[r, e, 0] = edge
        put_back(work, ends)
    restore_mode(mode)
