"""The states of a problem and their division into row blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpc_floquet.runtime.parallel import Floats, max_over_ranks, sum_over_ranks

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def share_of(items: range, parts: int, part: int) -> range:
    """Part number `part` of an even split. Empty parts, if any, come last."""
    each, extra = divmod(len(items), parts)
    start = items.start + part * each + min(part, extra)
    return range(start, start + each + (part < extra))


def fullest_shape(size_a: int, size_b: int, absorbing: bool, ranks: int) -> tuple[int, int]:
    """The rows and columns of rank 0's block, which no other exceeds. Needs no communicator."""
    extra = -1 if absorbing else 1
    return len(share_of(range(size_a + extra), ranks, 0)), size_b + extra


@dataclass(frozen=True)
class Grid:
    """The interior states when the edge is absorbing, otherwise all states.

    A *block* is a C-ordered array of shape `shape`: this rank's `rows` by all `columns`.
    It has no rows on a rank that owns none.
    """

    size_a: int
    size_b: int
    absorbing: bool
    comm: Intracomm

    @property
    def all_rows(self) -> range:
        """The counts i of every rank together."""
        return range(1, self.size_a) if self.absorbing else range(self.size_a + 1)

    @property
    def columns(self) -> range:
        """The counts j."""
        return range(1, self.size_b) if self.absorbing else range(self.size_b + 1)

    @property
    def states(self) -> int:
        return len(self.all_rows) * len(self.columns)

    @property
    def most_states(self) -> int:
        """The states of the fullest block: the same number on every rank."""
        return len(self.rows_of(0)) * len(self.columns)

    def rows_of(self, rank: int) -> range:
        return share_of(self.all_rows, self.comm.size, rank)

    @cached_property
    def rows(self) -> range:
        """The counts i that this rank owns."""
        return self.rows_of(self.comm.rank)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @cached_property
    def x(self) -> Floats:
        """The share i/N_A as a column that broadcasts against a block."""
        return np.arange(self.rows.start, self.rows.stop)[:, None] / self.size_a

    @cached_property
    def y(self) -> Floats:
        """The share j/N_B as a row that broadcasts against a block."""
        return np.arange(self.columns.start, self.columns.stop)[None, :] / self.size_b

    def sum(self, block: Floats) -> float:
        """Collective."""
        return float(sum_over_ranks(self.comm, block.sum()))

    def max(self, block: Floats) -> float:
        """Collective."""
        return float(max_over_ranks(self.comm, block.max(initial=-np.inf)))

    def min(self, block: Floats) -> float:
        """Collective."""
        return -float(max_over_ranks(self.comm, -block.min(initial=np.inf)))

    def argmax(self, block: Floats) -> tuple[int, int]:
        """Collective. The state (i, j) that holds the largest value."""
        best = (-np.inf, 0, 0)
        if block.size:
            row, column = divmod(int(block.argmax()), block.shape[1])
            best = (float(block[row, column]), self.rows[row], self.columns[column])
        _, i, j = max(self.comm.allgather(best))
        return i, j

    def means(self, block: Floats) -> tuple[float, float]:
        """Collective. The means of x and y under the weights in `block`."""
        by_row, by_column = block.sum(axis=1), block.sum(axis=0)
        mass, x, y = sum_over_ranks(
            self.comm, [by_row.sum(), by_row @ self.x[:, 0], by_column @ self.y[0]]
        )
        return float(x / mass), float(y / mass)
