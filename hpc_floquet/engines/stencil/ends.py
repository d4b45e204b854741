"""An end keeps its mass exactly, and its environment. So a round may set its values aside."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_floquet.runtime.compiled import inlined
from hpc_floquet.runtime.parallel import Floats


def ends_in(
    work: Floats, own: range, corners: Sequence[tuple[int, int, float, float]]
) -> tuple[Any, ...]:
    """What the kernels need of `corners`: each a row of `work`, a place in it, and two moments.

    That is, for each plane of each: its index, whether it is in an `own` row, room for its value,
    and its part in the last columns of a tally.
    """
    planes, length = work.shape[1], work[0, 0].size
    held = [each for each in corners if 0 < each[0] < len(work) - 1]
    found = [(*corner, e) for corner in held for e in range(planes)]
    places = [(row * planes + e) * length + place for row, place, _, _, e in found]
    moments = [(1.0, x, y, e / max(planes - 1, 1)) for _, _, x, y, e in found]
    is_own = np.array([row in own for row, *_ in found], bool)
    return np.array(places, np.int64), is_own, np.zeros(len(found)), np.reshape(moments, (-1, 4))


@inlined
def set_aside(work: Floats, ends: Any, forward: bool, halo_is_stale: bool) -> None:
    places, is_own, values, _ = ends
    for k in range(len(places)):
        values[k] = work.flat[places[k]] if is_own[k] or not halo_is_stale else 0.0
        if forward:
            work.flat[places[k]] = 0.0


@inlined
def add_back(work: Floats, ends: Any, tally: Floats, t: int, record: bool) -> None:
    places, _, values, moments = ends
    for k in range(len(places)):
        work.flat[places[k]] += values[k]
        for column in range(-4 * record, 0):
            tally[t, column] += values[k] * moments[k, column]


@inlined
def put_back(work: Floats, ends: Any) -> None:
    places, _, values, _ = ends
    for k in range(len(places)):
        work.flat[places[k]] = values[k]
