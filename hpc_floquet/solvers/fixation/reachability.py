"""From which states a set can be reached at all, however small the chance."""

import numpy as np

from hpc_floquet.engines.propagator import TOP, Propagator
from hpc_floquet.runtime.grid import Mask


def cut_off_from(propagator: Propagator, start_round: int, goal: Mask, asked: Mask) -> Mask:
    """Collective. Those of the states `asked` from which no path leads to the closed set `goal`.

    Rounds are played backwards one at a time, and whatever is positive is raised to full height,
    so that no path is lost to underflow.
    """
    case, grid = propagator.case, propagator.grid

    def before(rounds: int, reaching: Mask) -> Mask:
        for m in reversed(range(start_round, start_round + rounds)):
            if m % case.generation == 0:
                propagator.charge(0)  # Heeds a request to stop.
            block = np.where(reaching, TOP, 0.0)
            propagator.engine.transposed(block, range(m, m + 1))
            reaching = block > 0
        return reaching

    def anywhere(states: Mask) -> bool:
        return bool(grid.sum(states.astype(float)))

    if not anywhere(asked):
        return asked
    # Most paths are short, and spare the whole periods below.
    reaching = before(sum(case.sizes), goal)
    while anywhere(asked & ~reaching):
        found = before(case.rounds, reaching) & ~reaching
        if not anywhere(found):
            break
        reaching |= found
    return np.asarray(asked & ~reaching)
