"""What an entry of a checkpoint holds, and which rank handles which of its bytes.

An entry is its number among the run's calls, the call, the outcome's scalars, and then the sketch
of the input, the output and the history, as doubles.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from hpc_floquet.runtime.errors import FloquetError
from hpc_floquet.runtime.grid import Grid, share_of
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.storage.checkpoint_journal import Journal
from hpc_floquet.storage.scaled_state import Call, ScaledState
from hpc_floquet.storage.shared_file import Piece

_CALL = struct.Struct("<qq?Bd")
_HEAD = struct.Struct(f"<Q{_CALL.size}sQqd")
HEAD_BYTES = _HEAD.size
_DOUBLE = np.dtype("<f8")


def packed(call: Call) -> bytes:
    kept = call.record + 2 * call.observed
    return _CALL.pack(call.rounds.start, len(call.rounds), call.transposed, kept, call.edge)


class Head(NamedTuple):
    number: int
    call: bytes
    rounds_done: int
    exponent: int
    absorbed: float

    @classmethod
    def unpack(cls, data: bytes) -> Head:
        return cls(*_HEAD.unpack(data))


class Entries:
    """Reading is collective, and from the entry at the journal's reading position."""

    def __init__(self, journal: Journal, grid: Grid) -> None:
        self._journal = journal
        self._grid = grid
        self._comm = grid.comm

    def pieces(self, number: int, call: Call, scaled: ScaledState, sketch: Floats) -> list[Piece]:
        head = Head(number, packed(call), scaled.rounds_done, scaled.exponent, scaled.absorbed)
        parts = [(block, self._row_lengths(block)) for block in (sketch, scaled.block)]
        if (history := scaled.history) is not None:
            own = share_of(range(history.size), self._comm.size, self._comm.rank)
            parts.append((history.ravel()[own.start : own.stop], self._even_lengths(history)))
        pieces = [Piece(0, HEAD_BYTES, _HEAD.pack(*head))]
        for numbers, lengths in parts:
            data = numbers.astype(_DOUBLE, copy=False).tobytes()
            pieces += [Piece(rank, length, data) for rank, length in enumerate(lengths)]
        return pieces

    def head(self) -> Head:
        with self._reading():
            return Head.unpack(self._journal.head(HEAD_BYTES))

    def read_rows(self, offset: int, block: Floats) -> int:
        """Fill every rank's `block` from the rows at `offset`; return the offset after them."""
        lengths = self._row_lengths(block)
        with self._reading():
            data = self._journal.read(offset, lengths)
        block[...] = np.frombuffer(data, _DOUBLE).reshape(block.shape)
        return offset + sum(lengths)

    def read_history(self, offset: int, history: Floats) -> int:
        """Fill `history`, which every rank holds whole; return the offset after it."""
        with self._reading():
            shares = self._comm.allgather(self._journal.read(offset, self._even_lengths(history)))
        history[...] = np.frombuffer(b"".join(shares), _DOUBLE).reshape(history.shape)
        return offset + history.nbytes

    def _row_lengths(self, block: Floats) -> list[int]:
        row_bytes = block.shape[1] * _DOUBLE.itemsize
        return [len(self._grid.rows_of(rank)) * row_bytes for rank in range(self._comm.size)]

    def _even_lengths(self, history: Floats) -> list[int]:
        numbers, ranks = range(history.size), self._comm.size
        return [len(share_of(numbers, ranks, rank)) * _DOUBLE.itemsize for rank in range(ranks)]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError) as error:
            raise FloquetError(
                f"Cannot read the checkpoint {self._journal.path} any more ({error!r}). "
                "Run the same command again."
            ) from None
