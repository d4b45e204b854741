"""The state and the round from which `fixation` and `evolve` begin."""

from dataclasses import dataclass

import numpy as np

from hpc_floquet.processes import values
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.parallel import Floats

# Counts of rounds stay exact as doubles up to here.
MOST_ROUNDS = 10**15


@dataclass(frozen=True)
class Start:
    """The counts on strategy 1 just before round `round` of the period."""

    i: int
    j: int
    round: int

    @classmethod
    def checked(cls, case: Case, start: object, start_round: object) -> "Start":
        """Raise InputError unless the start lies on the grid. The round counts modulo M."""
        i, j = values.pair(start, "The start", "(i, j), two counts of players on strategy 1")
        return cls(
            values.whole(i, "The start's count i in population A", 0, case.size_a),
            values.whole(j, "The start's count j in population B", 0, case.size_b),
            values.whole(start_round, "The starting round", 0, MOST_ROUNDS) % case.rounds,
        )

    def as_values(self) -> dict[str, int]:
        return {"start_i": self.i, "start_j": self.j, "start_round": self.round}

    def read(self, grid: Grid, block: Floats) -> float:
        """Collective. The entry of `block` at the start."""
        return grid.sum(block[grid.at((self.i, self.j))])


def corner_masks(grid: Grid) -> list[np.ndarray]:
    """A mask for each of the corners 00, 0N, N0 and NN."""
    return [grid.at((i, j)) for i in (0, grid.sizes[0]) for j in (0, grid.sizes[1])]
