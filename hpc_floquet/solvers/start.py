"""The state and the round from which `fixation` and `evolve` begin, and where they end."""

from dataclasses import dataclass

import numpy as np

from hpc_floquet.processes import values
from hpc_floquet.processes.process import Process
from hpc_floquet.runtime.grid import Grid, Mask, State
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.solvers.per_axis import checked_state

# Counts of rounds stay exact as doubles up to here.
MOST_ROUNDS = 10**15


@dataclass(frozen=True)
class Start:
    """The counts just before round `round` of the period."""

    counts: State
    round: int

    @classmethod
    def checked(cls, case: Process, start: object, start_round: object) -> "Start":
        """Raise InputError unless the start lies on the grid. The round counts modulo M."""
        counts = checked_state(case, start)
        first = values.whole(start_round, "The starting round", 0, MOST_ROUNDS)
        return cls(counts, first % case.rounds)

    def as_values(self, case: Process) -> dict[str, int]:
        named = zip((*case.axis_names, "round"), (*self.counts, self.round), strict=True)
        return {f"start_{name}": value for name, value in named}

    def read(self, grid: Grid, block: Floats) -> float:
        """Collective. The entry of `block` at the start."""
        return grid.sum(block[grid.at(self.counts)])


def end_masks(case: Process, grid: Grid) -> Mask:
    """Blocks [end], each true on the states of that end."""
    ends = np.broadcast_to(case.end_at(grid.counts), grid.shape)
    return np.asarray(ends == np.arange(len(case.ends))[:, None, None])
