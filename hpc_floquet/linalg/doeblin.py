"""The check that no second well hides behind a small residual.

If two wells exchange less mass than the residual, every mixture of them looks like an eigenvector,
and no Krylov space from one start can tell. So we mark the mass near one peak and follow it. If it
soon makes up a share ε of *every* state, no mode can decay more slowly than ε (Doeblin's argument).
"""

import math

import numpy as np

from hpc_floquet.linalg.transforms import SpectralTransform
from hpc_floquet.linalg.vectors import FLOOR, Growth
from hpc_floquet.runtime.grid import State
from hpc_floquet.runtime.parallel import Floats

_MOST_LEAPS = 40
# A hidden well fills at a steady rate, so its share at most doubles from one leap to the next.
_STILL_ARRIVING = 3


def doeblin_bound(
    transform: SpectralTransform,
    vector: Floats,
    growth: Growth,
    peak: State,
    enough: float,
    transposed: bool,
) -> float:
    """Collective. The share that the part of `vector` around `peak` reaches in every state."""
    grid = transform.grid
    # Chance alone crosses this box within a fraction of a generation.
    radius = [math.isqrt(size) // 4 for size in grid.sizes]
    marked = vector * grid.near(peak, radius)
    reached = np.zeros(grid.shape)
    least = [0.0, 0.0]
    for leaps in range(_MOST_LEAPS):
        growth.removed_from(transform.apply(marked, transposed))
        np.maximum(reached, (marked + FLOOR) / (vector + FLOOR), out=reached)
        least.append(grid.min(reached))
        # Two leaps back, because a doubled period visits each half of the grid every other leap.
        if least[-1] >= enough or (leaps >= 3 and least[-1] <= _STILL_ARRIVING * least[-3]):
            break
    return least[-1]
