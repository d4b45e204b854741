"""Finding the places where the process lingers too long for a plain linear solve."""

from dataclasses import dataclass

import numpy as np

from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.solvers.fixation.stroboscopic import StroboscopicMap

MOST_WELLS = 10
# From every state, the boundary or a core must be reached with this chance a step.
_LEAST_CHANCE = 0.005
_CORE_LEVEL = 0.1
_SETTLING_STEPS = 3


@dataclass(frozen=True)
class Well:
    """`weights` is positive on the well's core and sums to 1. `entry` is the chance of being in
    the core after a step, by starting state."""

    weights: Floats
    entry: Floats


def find_wells(step: StroboscopicMap, absorption: Floats) -> list[Well]:
    """Collective. Cores that, with the boundary, no state avoids for long.

    The choice affects only the rounding: the equations hold for any cores, and the self-check
    reports a well that was missed.
    """
    wells: list[Well] = []
    free, caught = step.inside.copy(), absorption.copy()
    while len(wells) < MOST_WELLS:
        stuck = _stuck_states(step, free, caught, steps=4 + 2 * len(wells))
        weights = None if stuck is None else _core_weights(step, free, stuck)
        if weights is None:
            break
        wells.append(Well(weights, step.expect((weights > 0).astype(float))))
        free &= weights == 0
        caught += wells[-1].entry
    return wells


def _stuck_states(
    step: StroboscopicMap, free: np.ndarray, caught: Floats, steps: int
) -> Floats | None:
    """1 on the free states that seldom leave the free ones, or None if there are no such."""
    chance = caught
    for taken in range(1, steps + 1):
        if taken > 1:
            chance = caught + step.expect(chance * free)
        stuck = (free & (chance < _LEAST_CHANCE * taken)).astype(float)
        if not step.grid.sum(stuck):
            return None
    return stuck


def _core_weights(step: StroboscopicMap, free: np.ndarray, mass: Floats) -> Floats | None:
    grid = step.grid
    for _ in range(_SETTLING_STEPS):
        mass = step.carry(mass) * free
    # The mass may have settled in several wells. Restarting from its peak singles out one.
    for _ in range(_SETTLING_STEPS):
        peak = grid.at(grid.argmax(mass))
        mass = step.carry(step.carry(peak.astype(float))) * free
        weights = np.where(mass >= _CORE_LEVEL * grid.max(mass), mass, 0.0)
        if grid.sum(weights[peak]):
            break
    total = grid.sum(weights)
    return weights / total if total else None
