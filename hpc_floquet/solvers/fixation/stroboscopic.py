"""A whole number of periods on the full grid: the step of the chain that `fixation` solves."""

from functools import cached_property

import numpy as np

from hpc_floquet.engines.propagator import Propagator
from hpc_floquet.linalg.transforms import periods_per_transform
from hpc_floquet.processes.process import LIVE, Process
from hpc_floquet.runtime.parallel import Floats

# On a tiny grid, fewer rounds than this cost no less than the calls around them.
_FEWEST_ROUNDS = 100
_ROUNDS_BETWEEN_STOP_CHECKS = 64
_SHORTEST_HORIZON = 4096


def periods_per_step(case: Process) -> int:
    return max(periods_per_transform(case), _FEWEST_ROUNDS // case.rounds | 1)


class StroboscopicMap:
    """Every method is collective and returns a new block, in true units.

    The boundary is closed, so a block that is zero there stays so, and the full grid's engine
    serves for the interior too.
    """

    def __init__(self, propagator: Propagator, start_round: int) -> None:
        self.propagator, self.grid = propagator, propagator.grid
        length = periods_per_step(propagator.case) * propagator.case.rounds
        self.rounds = range(start_round, start_round + length)
        self.inside = self.grid.live

    def expect(self, block: Floats) -> Floats:
        """The expected value of `block` a step later, from each interior state."""
        scaled = self.propagator.transposed(block.copy(), self.rounds[: self._horizon])
        return np.ldexp(scaled.block * self.inside, scaled.exponent)

    def carry(self, mass: Floats) -> Floats:
        """What is left of `mass` in the interior a step later."""
        scaled = self.propagator.forward(mass.copy(), self.rounds[: self._horizon])
        return np.ldexp(scaled.block * self.inside, scaled.exponent)

    def expect_time(self, chances: Floats, later: Floats, goal: np.ndarray) -> Floats:
        """E[time spent in this step; `goal` is reached], plus the expected value of `later`.

        `chances` are those of reaching the goal. A goal state is worth the time of arrival there.
        """
        block = self._horizon * chances + later
        states, places = block.reshape(-1), np.flatnonzero(goal)
        for end in range(self._horizon, 0, -_ROUNDS_BETWEEN_STOP_CHECKS):
            batch = range(max(0, end - _ROUNDS_BETWEEN_STOP_CHECKS), end)
            self.propagator.charge(len(batch))
            for elapsed in reversed(batch):
                self.propagator.engine.transposed(block, self.rounds[elapsed : elapsed + 1])
                states[places] = elapsed
        return block * self.inside

    @cached_property
    def _horizon(self) -> int:
        """The rounds of a step that matter. Early in a slow season, all may have fixed."""
        case, horizon = self.propagator.case, _SHORTEST_HORIZON
        while 2 * horizon < len(self.rounds):
            unfixed = np.ones(self.grid.shape) * (case.end_at(self.grid.counts) == LIVE)
            scaled = self.propagator.transposed(unfixed, self.rounds[:horizon])
            if not self.grid.max(np.ldexp(unfixed, scaled.exponent)):
                return horizon
            horizon *= 2
        return len(self.rounds)
