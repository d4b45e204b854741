"""Labelled arrays, and how those over states are laid out on the full grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.runtime.grid import Grid

_COUNTS = {"i": "players of A on strategy 1", "j": "players of B on strategy 1"}


@dataclass(frozen=True)
class Array:
    """Numbers with named axes. A 1-D array named like its axis is that axis's coordinate.

    In a result, `values` is None where an array over states is held by another rank.
    """

    values: Any
    axes: tuple[str, ...]
    unit: str
    description: str

    @property
    def over_states(self) -> bool:
        return self.axes[-2:] == ("i", "j")


def plain_array(name: str, array: Array) -> Array:
    """`array` in a type that every reader of HDF5 knows, or as the labels of an axis."""
    values = np.asarray(array.values)
    if values.dtype.kind == "b":
        values = values.astype(np.int8)
    allowed = "fiuU" if array.axes == (name,) else "fiu"
    if values.dtype.kind not in allowed or values.ndim != len(array.axes):
        raise TypeError(f"{name} is {values.dtype}{values.shape}, with axes {array.axes}.")
    return replace(array, values=values, axes=tuple(array.axes))


def missing_coordinates(arrays: dict[str, Array], sizes: tuple[int, int]) -> dict[str, Array]:
    """A count from 0 for each axis that has no coordinate."""
    lengths: dict[str, int] = {}
    for name, array in arrays.items():
        shape = array.values.shape
        if array.over_states:
            shape = (*shape[:-2], sizes[0] + 1, sizes[1] + 1)
        for axis, length in zip(array.axes, shape, strict=True):
            if lengths.setdefault(axis, length) != length:
                raise ValueError(f"Axis {axis} has length {lengths[axis]}, but {length} in {name}.")
    return {
        axis: Array(np.arange(length), (axis,), "1", _COUNTS.get(axis, f"index of the {axis}"))
        for axis, length in lengths.items()
        if axis not in arrays
    }


def full_rows(grid: Grid, rank: int) -> range:
    """A rank's rows of the full grid: its own, and an absorbing edge that they touch."""
    rows = grid.rows_of(rank)
    if not rows:
        return range(grid.size_a + 1, grid.size_a + 1)
    return range(
        0 if rows.start == grid.all_rows.start else rows.start,
        grid.size_a + 1 if rows.stop == grid.all_rows.stop else rows.stop,
    )


def padded(grid: Grid, blocks: NDArray[Any]) -> NDArray[Any]:
    """This rank's `full_rows` of an array: as they are if given, else with zeros on the edge."""
    rows = full_rows(grid, grid.comm.rank)
    if blocks.shape[-2:] == (len(rows), grid.size_b + 1):
        return np.ascontiguousarray(blocks)
    if blocks.shape[-2:] != grid.shape:
        raise ValueError(f"A block has shape {blocks.shape[-2:]}, not {grid.shape}.")
    result = np.zeros((*blocks.shape[:-2], len(rows), grid.size_b + 1), blocks.dtype)
    first = grid.rows.start - rows.start if rows else 0
    result[..., first : first + len(grid.rows), 1:-1] = blocks
    return result


def gathered(grid: Grid, part: NDArray[Any]) -> NDArray[Any] | None:
    """Collective. The whole array on rank 0, from every rank's `full_rows`; None elsewhere."""
    comm = grid.comm
    if comm.size == 1:
        return part
    from mpi4py.util.dtlib import from_numpy_dtype

    columns = grid.size_b + 1
    counts = [len(full_rows(grid, rank)) for rank in range(comm.size)]
    whole = None if comm.rank else np.empty((*part.shape[:-2], sum(counts), columns), part.dtype)
    # Counted in rows, because MPI counts in 32 bits.
    element = from_numpy_dtype(part.dtype)
    row = element.Create_contiguous(columns).Commit()
    for plane in np.ndindex(part.shape[:-2]):
        target = None if whole is None else [whole[plane], counts, row]
        comm.Gatherv([part[plane], counts[comm.rank], row], target)
    row.Free()
    element.Free()
    return whole
