"""How the stencil holds a grid row, and the copies into and out of that layout.

A row is cut into LANES strips of `width` columns, and vector v = 1 … width holds column v of every
strip. The neighbours j ± 1 are then the vectors v ± 1, which stay in registers as a sweep moves on.
The vectors 0 and width + 1 are for the columns just before and just after each strip.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.engines.stencil.simd import (
    LANES,
    address,
    load,
    store,
    to_next_lane,
    to_previous_lane,
    transpose,
)
from hpc_floquet.runtime.compiled import compiled, inlined
from hpc_floquet.runtime.parallel import Floats


def column_counts(last_column: int) -> NDArray[np.int64]:
    """The count j at each place [vector, lane]. Those beyond 0 … `last_column` are padding."""
    width = last_column // LANES + 1
    return np.arange(-1, width + 1)[:, None] + width * np.arange(LANES)


def column_places(last_column: int) -> NDArray[np.int64]:
    """Where the counts 0 … `last_column` lie in a flattened row."""
    lanes, vectors = np.divmod(np.arange(last_column + 1), last_column // LANES + 1)
    return (vectors + 1) * LANES + lanes


@inlined
def wrap(row: int, width: int) -> Any:
    """Fill in the vector after the strips, and return the one before them."""
    store(row, width + 1, to_previous_lane(load(row, 1)))
    return to_next_lane(load(row, width))


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for j in range(len(source)):  # Numba's assignment to a slice is many times slower.
        target[j] = source[j]


@compiled
def pack(block: Floats, rows: Floats, first_column: int, edge: float) -> None:
    """Copy `block` into `rows` [row, vector, lane], with `edge` in all other columns."""
    width = rows.shape[1] - 2
    line = np.full(LANES * width, edge)
    inner, squares = line[first_column:], width - width % LANES
    for r in range(len(block)):
        _copy(block[r], inner)
        for v in range(0, squares, LANES):
            transpose(address(line, v), width, address(rows, r) + 8 * LANES * (v + 1), LANES)
        for v in range(squares, width):
            for lane in range(LANES):
                rows[r, v + 1, lane] = line[lane * width + v]


@compiled
def unpack(rows: Floats, block: Floats, first_column: int) -> None:
    width = rows.shape[1] - 2
    line = np.empty(LANES * width)
    inner, squares = line[first_column : first_column + block.shape[1]], width - width % LANES
    for r in range(len(block)):
        for v in range(0, squares, LANES):
            transpose(address(rows, r) + 8 * LANES * (v + 1), LANES, address(line, v), width)
        for v in range(squares, width):
            for lane in range(LANES):
                line[lane * width + v] = rows[r, v + 1, lane]
        _copy(inner, block[r])
