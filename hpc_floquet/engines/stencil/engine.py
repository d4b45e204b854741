"""The engine that stores no matrix: the compiled kernel on a row block with a deep halo."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_floquet.engines.engine import TALLY_COLUMNS, Engine
from hpc_floquet.engines.halo import Halo, rows_with_halo
from hpc_floquet.engines.stencil import kernel
from hpc_floquet.engines.stencil.simd import LANES, aligned_zeros
from hpc_floquet.engines.stencil.tuning import (
    CHUNK_TABLE_BYTES,
    ROUNDS_IN_FLIGHT,
    WHOLE_TABLE_BYTES,
    halo_depth,
)
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.parallel import Floats


class StencilEngine(Engine):
    """With a halo `depth` rows deep, a rank plays `depth` rounds between two messages."""

    name = "stencil"

    def __init__(self, case: Case, grid: Grid, depth: int | None = None) -> None:
        super().__init__(case, grid)
        self._depth = depth or halo_depth(len(grid.rows_of(0)), len(grid.columns))
        held = rows_with_halo(grid, grid.comm.rank, self._depth)
        self._width = math.ceil((grid.size_b + 1) / LANES)
        # One more row at either end is the grid's edge, or takes the flow out of the halo.
        self._work = aligned_zeros(len(held) + 2, self._width + 2, LANES)
        self._spare = aligned_zeros(ROUNDS_IN_FLIGHT, self._width + 2, LANES)
        self._halo = Halo(grid, self._depth, self._work[1:-1])
        own_start = grid.rows.start - held.start + 1
        self._own = self._work[own_start : own_start + len(grid.rows), 1:-1]
        last_lane, last_vector = divmod(grid.size_b, self._width)
        frame = kernel.Frame(
            live_start=1,
            live_stop=len(held) + 1,
            own_start=own_start,
            own_stop=own_start + len(grid.rows),
            absorbing=int(grid.absorbing),
            last_vector=last_vector + 1,
            last_lane=last_lane,
        )

        # Padding beyond the grid copies the shares of the edge, and never holds mass.
        counts_b = np.arange(LANES * self._width).reshape(LANES, -1).T.ravel()
        self._y = np.minimum(counts_b / grid.size_b, 1)
        self._x = np.clip(np.arange(held.start - 1, held.stop + 1) / grid.size_a, 0, 1)
        rule = case.update_rule
        by_row = np.ascontiguousarray(kernel.share_terms(rule, self._x).T)
        by_column = aligned_zeros(kernel.TERMS, self._width, LANES)
        by_column.flat = kernel.share_terms(rule, self._y)
        flags = (rule.divides or None, bool(rule.mutation) or None)
        self._fixed = (by_row, by_column, tuple(frame), *flags)

        table_bytes = 16 * (len(self._x) + len(self._y))
        self._keeps_tables = table_bytes * case.rounds <= WHOLE_TABLE_BYTES
        self._chunk = self._depth * max(1, CHUNK_TABLE_BYTES // table_bytes // self._depth)
        table_rounds = case.rounds if self._keeps_tables else self._chunk
        self._weights_a = aligned_zeros(table_rounds, 2, self._width, LANES)
        self._weights_b = np.zeros((table_rounds, 2, len(self._x)))
        if self._keeps_tables:
            for start in range(0, case.rounds, self._chunk):
                self._fill_tables(range(start, min(start + self._chunk, case.rounds)), start)

    def forward(self, block: Floats, rounds: range, record: bool = False) -> Floats:
        tally = np.zeros((len(rounds) if record else 1, TALLY_COLUMNS))
        for batch, arguments in self._batches(block, rounds, edge=0.0, backwards=False):
            rows = tally[batch.start - rounds.start :] if record else tally
            kernel.forward(*arguments, rows, record)
        return tally

    def transposed(self, block: Floats, rounds: range, edge: float = 0.0) -> None:
        edge = float(edge) if self.grid.absorbing else 0.0
        for _, arguments in self._batches(block, rounds, edge, backwards=True):
            kernel.transposed(*arguments, edge)

    def close(self) -> None:
        self._halo.close()

    def _batches(
        self, block: Floats, rounds: range, edge: float, backwards: bool
    ) -> Iterator[tuple[range, tuple[Any, ...]]]:
        """Load `block`, make halo and tables ready for each batch in turn, then store `block`."""
        if not block.size:
            return
        self._work.fill(edge)
        for strip, columns in self._strips(block):
            strip[...] = columns
        alone = len(self.grid.rows) == len(self.grid.all_rows)
        # Every rank must cut the rounds at the same places, so a chunk is a multiple of the depth.
        for chunk in _pieces(rounds, len(rounds) if self._keeps_tables else self._chunk, backwards):
            if not self._keeps_tables:
                self._fill_tables(chunk, 0)
            for batch in _pieces(chunk, len(chunk) if alone else self._depth, backwards):
                began = time.perf_counter()
                self._halo.exchange()
                self.message_seconds += time.perf_counter() - began
                first = batch.start if self._keeps_tables else batch.start - chunk.start
                arrays = self._work, self._spare, self._weights_a, self._weights_b
                yield batch, (*arrays, *self._fixed, first, len(batch))
        for strip, columns in self._strips(block):
            columns[...] = strip

    def _strips(self, block: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Matching views of the kernel's layout and of `block`, a lane at a time."""
        columns = self.grid.columns
        for lane in range(LANES):
            origin = lane * self._width
            start, stop = max(origin, columns.start), min(origin + self._width, columns.stop)
            if start < stop:
                strip = self._own[:, start - origin : stop - origin, lane]
                yield strip, block[:, start - columns.start : stop - columns.start]

    def _fill_tables(self, rounds: range, at: int) -> None:
        payoffs = self.case.payoffs(np.arange(rounds.start, rounds.stop))
        rule, place = self.case.update_rule, slice(at, at + len(rounds))
        self._weights_a[place] = rule.weights(payoffs[:, 0], self._y).reshape(
            len(rounds), 2, -1, LANES
        )
        self._weights_b[place] = rule.weights(payoffs[:, 1], self._x)


def _pieces(rounds: range, length: int, backwards: bool) -> list[range]:
    pieces = [rounds[start : start + length] for start in range(0, len(rounds), max(length, 1))]
    return pieces[::-1] if backwards else pieces
