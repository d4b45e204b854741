"""The engine that stores no matrix: the compiled kernel on a row block with a deep halo."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_floquet.engines.engine import Engine, RoundCost
from hpc_floquet.engines.halo import Halo, rows_with_halo
from hpc_floquet.engines.stencil import kernel, tuning
from hpc_floquet.engines.stencil.simd import LANES, aligned_zeros
from hpc_floquet.processes.process import Process
from hpc_floquet.processes.product_form import ProductForm
from hpc_floquet.runtime.grid import Grid, fullest_shape
from hpc_floquet.runtime.parallel import Floats

# In the cells of `RoundCost`.
_PAIRWISE_CELL, _MUTATION_CELL = 0.72, 1.1
_LINEAR_WEIGHT, _EXPONENTIAL_WEIGHT = 2.0, 9.0


class StencilEngine(Engine):
    """With a halo `depth` rows deep, a rank plays `depth` rounds between two messages."""

    name, cells_per_slice = "stencil", 400_000_000

    def __init__(
        self, case: Process, grid: Grid, memory_budget: int | None = None, depth: int | None = None
    ) -> None:
        super().__init__(case, grid)
        self._form = _form_of(case)
        last_row, last_column = grid.sizes
        shape = fullest_shape(grid.spans, grid.comm.size)
        self._depth = depth or tuning.halo_depth(*shape)
        held = rows_with_halo(grid, grid.comm.rank, self._depth)
        self._width = math.ceil((last_column + 1) / LANES)
        # One more row at either end is the grid's edge, or takes the flow out of the halo.
        self._work = aligned_zeros(len(held) + 2, self._width + 2, LANES)
        self._spare = aligned_zeros(tuning.ROUNDS_IN_FLIGHT, self._width + 2, LANES)
        lanes, vectors = np.divmod(np.arange(last_column + 1), self._width)
        places = (vectors + 1) * LANES + lanes
        self._halo = Halo(grid, self._depth, self._work[1:-1], places.tolist())
        own_start = grid.rows.start - held.start + 1
        self._own = self._work.reshape(len(self._work), -1)[own_start : own_start + len(grid.rows)]
        self._places = places[grid.spans[1]]
        last_lane, last_vector = divmod(last_column, self._width)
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
        self._y = np.minimum(counts_b / last_column, 1)
        self._x = np.clip(np.arange(held.start - 1, held.stop + 1) / last_row, 0, 1)
        step = self._form.step
        by_row = np.ascontiguousarray(kernel.share_terms(step, self._x).T)
        by_column = aligned_zeros(kernel.TERMS, self._width, LANES)
        by_column.flat = kernel.share_terms(step, self._y)
        flags = (step.divides or None, bool(step.mutation) or None)
        self._fixed = (by_row, by_column, tuple(frame), *flags)

        table_bytes = 16 * (len(self._x) + len(self._y))
        self._keeps_tables = bool(tuning.whole_table_bytes(*shape, case.rounds))
        self._chunk = self._depth * max(1, tuning.CHUNK_TABLE_BYTES // table_bytes // self._depth)
        table_rounds = case.rounds if self._keeps_tables else self._chunk
        self._weights_a = aligned_zeros(table_rounds, 2, self._width, LANES)
        self._weights_b = np.zeros((table_rounds, 2, len(self._x)))
        if self._keeps_tables:
            for start in range(0, case.rounds, self._chunk):
                self._fill_tables(range(start, min(start + self._chunk, case.rounds)), start)

    @staticmethod
    def serves(case: Process) -> bool:
        return case.product_form is not None

    @staticmethod
    def bytes_per_rank(case: Process, ranks: int, memory_budget: int | None) -> int:
        rows, columns = fullest_shape(case.spans(), ranks)
        held = min(rows + 2 * tuning.halo_depth(rows, columns), case.sizes[0] + 1)
        tables = tuning.whole_table_bytes(rows, columns, case.rounds)
        return 8 * (held + 24) * (columns + 12) + tables + 4 * tuning.CHUNK_TABLE_BYTES

    @staticmethod
    def round_cost(case: Process, ranks: int, memory_budget: int | None) -> RoundCost:
        form, (rows, columns) = _form_of(case), fullest_shape(case.spans(), ranks)
        work = tuning.round_work(rows, columns, ranks)
        cells = work.cells * (1 if form.step.divides else _PAIRWISE_CELL)
        cells *= _MUTATION_CELL if form.step.mutation else 1
        if not tuning.whole_table_bytes(rows, columns, case.rounds):
            cells += 2 * (rows + columns) * (_LINEAR_WEIGHT if form.linear else _EXPONENTIAL_WEIGHT)
        return work._replace(cells=cells)

    def forward(self, block: Floats, rounds: range, record: bool = False) -> Floats:
        tally = self._empty_tally(rounds, record)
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
        self._own[:, self._places] = block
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
        np.take(self._own, self._places, axis=1, out=block, mode="clip")

    def _fill_tables(self, rounds: range, at: int) -> None:
        numbers, place = np.arange(rounds.start, rounds.stop), slice(at, at + len(rounds))
        by_column = self._form.weights(numbers, 0, self._y)
        self._weights_a[place] = by_column.reshape(len(rounds), 2, -1, LANES)
        self._weights_b[place] = self._form.weights(numbers, 1, self._x)


def _form_of(case: Process) -> ProductForm:
    assert case.product_form is not None
    return case.product_form


def _pieces(rounds: range, length: int, backwards: bool) -> list[range]:
    pieces = [rounds[start : start + length] for start in range(0, len(rounds), max(length, 1))]
    return pieces[::-1] if backwards else pieces
