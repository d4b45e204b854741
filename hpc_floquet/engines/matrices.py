"""The round matrices Q^m, for PETSc and for SciPy."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import psutil
from numpy.typing import DTypeLike

from hpc_floquet.engines import entries
from hpc_floquet.engines.shell import largest_index, require_states_fit
from hpc_floquet.processes import values
from hpc_floquet.processes.two_populations.case import Case, require_case
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.memory import format_bytes
from hpc_floquet.runtime.parallel import Floats, petsc

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The weights are worked out for as many rounds at once as fit in this many numbers.
WEIGHTS_AT_ONCE = 65_536


class RowBlock:
    """The rows of the round matrices that belong to the grid rows `rows`. Never communicates."""

    def __init__(self, case: Case, all_rows: range, rows: range, columns: range) -> None:
        self._case = case
        rule = case.update_rule
        self._terms = (rule.mutation, rule.gain, rule.divides)
        self._place = (rows.start - all_rows.start, len(rows), len(all_rows))
        padded = np.arange(rows.start - 1, rows.stop + 1)
        self._x = padded.clip(all_rows.start, all_rows.stop - 1) / case.size_a
        self._y = np.arange(columns.start, columns.stop) / case.size_b
        self._chunk_length = max(1, WEIGHTS_AT_ONCE // (2 * (len(padded) + len(columns))))
        self._chunk: tuple[int, Floats, Floats] | None = None
        self.states = len(rows) * len(columns)
        neighbours = (rows.start > all_rows.start) + (rows.stop < all_rows.stop)
        self.own_entries = max(3 * len(rows) - 2, 0) * (3 * len(columns) - 2)
        self.foreign_entries = neighbours * (3 * len(columns) - 2) if rows else 0

    def pattern(self, own: bool, index_type: DTypeLike) -> tuple[entries.Indices, entries.Indices]:
        """CSR row starts and column numbers, of the block's own columns or of all others."""
        starts = np.empty(self.states + 1, index_type)
        columns = np.empty(self.own_entries if own else self.foreign_entries, index_type)
        entries.write_pattern(self._place, len(self._y), own, starts, columns)
        return starts, columns

    def fill(self, m: int, own: Floats, foreign: Floats) -> None:
        """Write the values of Q^m in the order of `pattern`."""
        entries.write_entries(*self._round(m), own, foreign)

    def add_exits(self, m: int, state: Floats, exits: Floats) -> None:
        """Add the mass that round m takes from the flat `state` to each of the EXITS."""
        entries.cross_boundary(*self._round(m), state, exits, 0.0)

    def add_edge(self, m: int, state: Floats, edge: float) -> None:
        """Add to the flat `state` the chance of absorption in round m, times a non-zero `edge`."""
        entries.cross_boundary(*self._round(m), state, np.zeros(8), float(edge))

    def _round(self, m: int) -> tuple[Any, ...]:
        case, within = self._case, m % self._case.rounds % self._chunk_length
        first = m % case.rounds - within
        if self._chunk is None or self._chunk[0] != first:
            payoffs = case.payoffs(np.arange(first, min(first + self._chunk_length, case.rounds)))
            weights = case.update_rule.weights
            self._chunk = first, weights(payoffs[:, 0], self._y), weights(payoffs[:, 1], self._x)
        _, weights_a, weights_b = self._chunk
        return self._place, self._terms, self._x, self._y, weights_a[within], weights_b[within]


class RoundMatrices:
    """Makes PETSc matrices that share one sparsity pattern and read their values from arrays."""

    def __init__(self, case: Case, grid: Grid) -> None:
        require_indices_fit(grid)
        self._grid = grid
        self.block = RowBlock(case, grid.all_rows, grid.rows, grid.columns)
        self._own_pattern = self.block.pattern(True, petsc().IntType)
        self._foreign_pattern = self.block.pattern(False, petsc().IntType)

    def create(self, m: int) -> tuple[Any, Floats, Floats]:
        """Collective. Q^m, and the arrays of own and foreign values that it reads."""
        own = np.empty(self.block.own_entries, petsc().ScalarType)
        foreign = np.empty(self.block.foreign_entries, petsc().ScalarType)
        self.block.fill(m, own, foreign)
        starts, columns = self._foreign_pattern
        # PETSc renumbers the foreign columns in place, so they cannot be shared.
        parts = (*self._own_pattern, own), (starts, columns.copy(), foreign)
        size = (self.block.states, self._grid.states)
        matrix = petsc().Mat().createAIJWithArrays((size, size), parts, comm=self._grid.comm)
        return matrix, own, foreign


def require_indices_fit(grid: Grid) -> None:
    """Raise InputError, on every rank alike, if PETSc's integers cannot number the matrix."""
    require_states_fit(grid.states)
    largest = largest_index()
    most_entries = 3 * len(grid.rows_of(0)) * (3 * len(grid.columns) - 2)
    if most_entries > largest:
        raise InputError(
            f"A rank's part of a round matrix has {most_entries:,} entries, and this PETSc can"
            f" number {largest:,}. Use more ranks, or the stencil engine, which stores no matrix."
        )


def petsc_round_matrix(case: Case, grid: Grid, m: int) -> Any:
    """Collective. Q^m as an AIJ matrix that owns its data, distributed like the grid's blocks."""
    borrowed, _, _ = RoundMatrices(case, grid).create(m)
    matrix = borrowed.duplicate(copy=True)
    borrowed.destroy()
    return matrix


def round_matrix(case: Case, m: int) -> csr_array:
    """Q^m as a SciPy sparse matrix that acts on column vectors. Does not start MPI.

    The interior states are numbered (i − 1)·(N_B − 1) + (j − 1). Under mutation the matrix covers
    the full grid, numbered i·(N_B + 1) + j. The round m counts modulo M.
    """
    from scipy.sparse import csr_array

    require_case(case)
    m = values.whole(m, "The round m", -(10**15), 10**15)
    inset = 0 if case.mutation else 1
    rows, columns = (range(inset, size + 1 - inset) for size in (case.size_a, case.size_b))
    block = RowBlock(case, rows, rows, columns)
    index_type = np.dtype(np.int32 if block.own_entries < 2**31 else np.int64)
    needed = (8 + index_type.itemsize) * (block.own_entries + block.states)
    if needed > (available := psutil.virtual_memory().available):
        raise InputError(
            f"The round matrix needs about {format_bytes(needed)} of memory, and"
            f" {format_bytes(available)} is available. Lower N, or use hf.period_operator,"
            " which stores no matrix."
        )
    starts, indices = block.pattern(True, index_type)
    data = np.empty(block.own_entries)
    block.fill(m, data, np.empty(0))
    return csr_array((data, indices, starts), shape=(block.states, block.states))
