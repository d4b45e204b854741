"""The engine that multiplies by assembled PETSc matrices."""

from typing import Any

import numpy as np

from hpc_floquet.engines.engine import MASS, TALLY_COLUMNS, X_MOMENT, Y_MOMENT, Engine
from hpc_floquet.engines.matrices import WEIGHTS_AT_ONCE, RoundMatrices
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime import memory
from hpc_floquet.runtime.grid import Grid, fullest_shape
from hpc_floquet.runtime.parallel import Floats

_LARGEST_DEFAULT_BUDGET = 2_000_000_000
# PETSc's objects behind one parallel matrix, whatever its size.
_BYTES_PER_OBJECT = 40_000


class AssembledEngine(Engine):
    """Keeps the first `kept_rounds` matrices of the period, and refills one more for the rest.

    `memory_budget` is the bytes a rank may spend on the kept ones. Each is assembled on first use.
    """

    name = "assembled"

    def __init__(self, case: Case, grid: Grid, memory_budget: int | None = None) -> None:
        super().__init__(case, grid)
        if memory_budget is None:
            memory_budget = default_budget(memory.available_per_rank(grid.comm))
        self.kept_rounds = kept_rounds(case, grid.absorbing, grid.comm.size, memory_budget)
        self._matrices = RoundMatrices(case, grid)
        self._block = self._matrices.block
        self._kept: dict[int, Any] = {}
        self._spare, *self._spare_values = self._matrices.create(0)
        self._spare_round = 0
        if self.kept_rounds == case.rounds:
            # Nothing will be refilled, so the spare matrix can serve as the first kept one.
            self._kept[0] = self._spare
        self._vectors = self._spare.createVecs()

    def matrix(self, m: int) -> Any:
        """Collective. Q^m, which the engine owns; unless it is kept, valid until the next call."""
        m %= self.case.rounds
        if m >= self.kept_rounds:
            return self._spare if m == self._spare_round else self.refill(m)
        if m not in self._kept:
            self._kept[m], _, _ = self._matrices.create(m)
        return self._kept[m]

    def refill(self, m: int) -> Any:
        """Work out the rates of round m and write them into the spare matrix, which is returned."""
        if self._kept.get(0) is self._spare:
            del self._kept[0]
        self._block.fill(m, *self._spare_values)
        self._spare.stateIncrease()
        self._spare_round = m % self.case.rounds
        return self._spare

    def forward(self, block: Floats, rounds: range, record: bool = False) -> Floats:
        tally = np.zeros((len(rounds) if record else 1, TALLY_COLUMNS))
        source, target = self._vectors
        source.array[:] = block.ravel()
        for k, m in enumerate(rounds):
            if self.grid.absorbing:
                self._block.add_exits(m, source.array, tally[k if record else 0])
            if record:
                self._record_moments(source.array.real.reshape(block.shape), tally[k])
            self.matrix(m).mult(source, target)
            source, target = target, source
        block[...] = source.array.real.reshape(block.shape)
        return tally

    def transposed(self, block: Floats, rounds: range, edge: float = 0.0) -> None:
        source, target = self._vectors
        source.array[:] = block.ravel()
        for m in reversed(rounds):
            self.matrix(m).multTranspose(source, target)
            if edge and self.grid.absorbing:
                self._block.add_edge(m, target.array, edge)
            source, target = target, source
        block[...] = source.array.real.reshape(block.shape)

    def close(self) -> None:
        for petsc_object in (*self._vectors, self._spare, *self._kept.values()):
            petsc_object.destroy()
        self._kept.clear()
        self._spare_values.clear()

    def _record_moments(self, state: Floats, tally: Floats) -> None:
        by_row = state.sum(axis=1)
        tally[MASS] = by_row.sum()
        tally[X_MOMENT] = by_row @ self.grid.x[:, 0]
        tally[Y_MOMENT] = (state @ self.grid.y[0]).sum()


def default_budget(available_bytes: int) -> int:
    """The budget for kept matrices on a rank that has this much memory."""
    return min(available_bytes // 4, _LARGEST_DEFAULT_BUDGET)


def kept_rounds(case: Case, absorbing: bool, ranks: int, memory_budget: int) -> int:
    """How many matrices fit the budget on the fullest rank."""
    each = _matrix_bytes(*fullest_shape(case.size_a, case.size_b, absorbing, ranks))
    return max(0, min(case.rounds, int(memory_budget // each)))


def bytes_per_rank(case: Case, absorbing: bool, ranks: int, memory_budget: int) -> int:
    """What the engine holds on the fullest rank. With a budget of 0, the least that it needs."""
    rows, columns = fullest_shape(case.size_a, case.size_b, absorbing, ranks)
    matrices = min(kept_rounds(case, absorbing, ranks, memory_budget) + 1, case.rounds)
    pattern_and_vectors = (4 * (9 + 2) + 2 * 8) * rows * columns
    tables = 8 * (3 * WEIGHTS_AT_ONCE + 24 * columns + 6 * rows)
    return matrices * _matrix_bytes(rows, columns) + pattern_and_vectors + tables


def _matrix_bytes(rows: int, columns: int) -> int:
    # Nine values and PETSc's own integers for each state, and the lists for the two halo rows.
    return (9 * 8 + 24) * rows * columns + 128 * columns + _BYTES_PER_OBJECT
