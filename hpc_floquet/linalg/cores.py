"""Finding the wells: small regions that every long-surviving population keeps returning to."""

import math
from dataclasses import dataclass

import numpy as np

from hpc_floquet.linalg.transforms import SpectralTransform
from hpc_floquet.linalg.vectors import FLOOR, generic_start
from hpc_floquet.runtime.grid import Grid, Mask, State
from hpc_floquet.runtime.mpi_start import mpi
from hpc_floquet.runtime.parallel import Floats, max_over_ranks

_STEPS = 6
_CORE_LEVEL = 0.03
# Avoiding the cores must cut the chance of survival by this factor in each application.
_AVOIDANCE = 0.5


@dataclass(frozen=True)
class Core:
    peak: State
    mask: Mask


@dataclass(frozen=True)
class Survey:
    cores: list[Core]
    # Rough values of the left vector, and of the logarithm of the chance to survive a step.
    left_vector: Floats
    log_survival: float


def survey(transform: SpectralTransform, most_cores: int) -> Survey | None:
    """Collective. Cores that no lineage can avoid for long, or None if that takes too many.

    Each new core goes where the lineages that avoid all earlier ones spend their time.
    """
    grid = transform.grid
    cores: list[Core] = []
    free = grid.live.copy()
    # A chain of equally lasting regions makes survival look better than it is for a long time.
    left_vector, rate = _avoid(transform, free, transposed=True, steps=3 * _STEPS)
    found = Survey(cores, left_vector, rate)
    while rate > found.log_survival + math.log(_AVOIDANCE):
        if len(cores) == most_cores:
            return None
        arrivals, _ = _avoid(transform, free, transposed=False)
        presence = np.where(free, np.log(arrivals + FLOOR) + np.log(left_vector + FLOOR), -np.inf)
        peak = grid.argmax(presence)
        high = presence >= grid.max(presence) + math.log(_CORE_LEVEL)
        # On a tiny grid two wells can be neighbours, so no core may span it.
        high &= grid.near(peak, [max(size - 2, 0) // 2 for size in grid.sizes])
        cores.append(Core(peak, _connected_part(grid, high, peak)))
        free &= ~cores[-1].mask
        if not grid.sum(free.astype(float)):
            break
        left_vector, rate = _avoid(transform, free, transposed=True)
    return found


def _avoid(
    transform: SpectralTransform, free: Mask, transposed: bool, steps: int = _STEPS
) -> tuple[Floats, float]:
    """Step on, removing all that lands in a core. Also gives the late growth, as a logarithm."""
    vector, heights = generic_start(transform) * free, []
    exponent = 0
    for _ in range(steps):
        exponent += transform.apply(vector, transposed).exponent
        vector *= free
        heights.append(math.log(transform.grid.max(vector) + FLOOR) + exponent * math.log(2))
    return vector, (heights[-1] - heights[-3]) / 2


def _connected_part(grid: Grid, mask: Mask, state: State) -> Mask:
    """Collective. What `state` reaches within `mask`, by steps of at most one along each axis.

    Each rank labels the parts of its own block, and tells its neighbours which states of its
    outermost rows have been reached, until that adds nothing.
    """
    from scipy import ndimage

    comm, nobody = grid.comm, mpi().PROC_NULL
    around = np.ones((3,) * len(grid.spans), bool)
    labels = np.zeros(grid.by_axis(mask).shape, np.int32)
    count = ndimage.label(grid.by_axis(mask), around, labels) if mask.size else 0
    reached = np.zeros(count + 1, bool)
    reached[labels[grid.by_axis(grid.at(state) & mask)]] = True
    before = comm.rank - 1 if comm.rank else nobody
    after = comm.rank + 1 if comm.rank + 1 < comm.size else nobody
    first, last = labels[:1], labels[-1:]
    while True:
        known = reached.sum()
        for sent, to, met, source in (last, after, first, before), (first, before, last, after):
            row = comm.sendrecv(reached[sent], to, source=source)
            if row is not None and row.size and met.size:
                reached[met[ndimage.binary_dilation(row, around) & (met > 0)]] = True
        if not max_over_ranks(comm, reached.sum() > known):
            return reached[labels].reshape(grid.shape)
