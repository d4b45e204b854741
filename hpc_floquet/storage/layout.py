"""The layout of a result file, as far as the writer and the reader must agree on it."""

import math
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

SIGNATURE = b"\x89HDF\r\n\x1a\n"
FORMAT = "hpc_floquet result"
FORMAT_VERSION = 1

# Root attributes that hold JSON, in the order in which their checksum takes them.
RECORDS = ("values", "case", "settings", "versions")

# No single read, write or message is larger: past 2 GB, older MPI and HDF5 libraries fail.
SLAB_BYTES = 64 * 2**20
CHECKSUM_MODULUS = 2**63


def checksum(values: NDArray[Any]) -> int:
    """The sum of the bit patterns, so that the checksums of an array's parts add up to its own."""
    patterns = values.view(values.dtype.str.replace(values.dtype.kind, "u"))
    return int(patterns.sum(dtype=np.uint64)) % CHECKSUM_MODULUS


def text_checksum(records: Iterable[str]) -> int:
    return zlib.crc32("".join(records).encode())


def slabs(shape: tuple[int, ...], axes: int) -> Iterator[tuple[tuple[int, ...], slice]]:
    """Cut an array whose last `axes` are states into runs of rows: leading indices, and rows."""
    rows, *others = shape[-axes:]
    step = max(1, SLAB_BYTES // (8 * math.prod(others)))
    for plane in np.ndindex(shape[:-axes]):
        for start in range(0, rows, step):
            yield plane, slice(start, min(start + step, rows))
