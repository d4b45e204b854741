"""Checkpoints: a journal of the outcomes of calls to the propagator, handed back on a rerun.

A solver is deterministic given what the propagator returns, so a resumed run starts from the top
and reaches its old state, Krylov basis included, without playing a round. Only rank 0 touches the
file. The other ranks' blocks pass through it one at a time, in the order of the grid's rows.
"""

from __future__ import annotations

import hashlib
import logging
import os
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpc_floquet.runtime.errors import FloquetError, InputError, StoppedError
from hpc_floquet.runtime.parallel import Floats, failing_together, on_root
from hpc_floquet.storage.checkpoint_file import JournalFile, Owner
from hpc_floquet.storage.checkpoint_inputs import InputMatcher, sketch_of
from hpc_floquet.storage.scaled_state import Call, ScaledState

if TYPE_CHECKING:
    from hpc_floquet.processes.process import Process
    from hpc_floquet.runtime.grid import Grid

# An entry is its number among the run's calls, the call, the outcome's scalars, and then the
# sketch of the input, the output and the history, as doubles.
_NUMBER = struct.Struct("<Q")
_CALL = struct.Struct("<qq?Bd")
_SCALARS = struct.Struct("<Qqd")
_HEAD_BYTES = _NUMBER.size + _CALL.size + _SCALARS.size
_DOUBLE = np.dtype("<f8")

# Within this allowance every call is kept. Past it, one that is about as quick to play again
# as to read back is left out.
_ALLOWANCE_BYTES = 32 << 20
_ALLOWANCE_CALLS = 1000
_WORTHWHILE_ROUNDS = 200
_WORTHWHILE_UPDATES = 20_000_000
# Flushing finished calls takes at most one part in this many of the time.
_SECONDS_PER_FLUSH_SECOND = 50

_log = logging.getLogger(__name__)


def check_interval(interval: float) -> None:
    if not (isinstance(interval, int | float) and interval >= 0):
        raise InputError(
            f"The checkpoint interval must be a number of seconds, 0 or more, not {interval!r}."
        )


@contextmanager
def open_checkpoint(
    path: str | os.PathLike[str] | None, case: Process, grid: Grid, interval: float = 300.0
) -> Iterator[Checkpoint | None]:
    """Collective on entry. The checkpoint at `path`, new or to resume, or None without a path."""
    check_interval(interval)
    if path is None:
        yield None
        return
    first, second, *_ = *case.sizes, 0
    digest = hashlib.sha256(f"{case.fingerprint()} {grid.absorbing}".encode()).digest()
    checkpoint = Checkpoint(Path(path), Owner(first, second, case.rounds, digest), grid, interval)
    try:
        yield checkpoint
    finally:
        checkpoint.close()


def _packed(call: Call) -> bytes:
    kept = call.record + 2 * call.observed
    return _CALL.pack(call.rounds.start, len(call.rounds), call.transposed, kept, call.edge)


class Checkpoint:
    """Follows one call at a time, from `begin` to `finish`. All but `close` is collective."""

    def __init__(self, path: Path, owner: Owner, grid: Grid, interval: float) -> None:
        self.path = path
        self._grid = grid
        self._comm = grid.comm
        self._interval = interval
        self._checking_rounds = max(grid.sizes) if owner.rounds == 1 else 0
        with failing_together(self._comm):
            if self._comm.rank == 0:
                self._file = JournalFile(path, owner)
        self._replaying = on_root(self._comm, lambda: self._file.has_next)
        if self._replaying and self._comm.rank == 0:
            _log.info("Resuming from %s.", path)
        self._matcher = InputMatcher(self._comm)
        self._number = 0
        self._call = Call(range(0))
        # The sketch of the current input, or None when the current call is not to be kept.
        self._sketch: Floats | None = None
        # How far the journal's entry for the current call has got, if it has one.
        self._rounds_kept: int | None = None
        self._size = 0
        # The rest is rank 0's. A failure stands until a later write succeeds.
        self._failure: str | None = None
        self._has_warned = False
        self._saved_at = self._flush_due_at = time.monotonic()

    @property
    def drift(self) -> float:
        return self._matcher.drift

    def holds_next(self, call: Call) -> bool | None:
        """Whether the earlier run made `call` at this point. None if that is not known."""
        if not self._replaying:
            return None
        head = on_root(self._comm, lambda: self._read(0, _HEAD_BYTES))
        if _NUMBER.unpack_from(head)[0] > self._number + 1:
            return None
        return head[_NUMBER.size : -_SCALARS.size] == _packed(call)

    def begin(self, call: Call, scaled: ScaledState) -> None:
        """Take a fresh call as far as the journal holds it: nowhere, partway or to its end."""
        self._number += 1
        self._call = call
        follows_an_entry = self._rounds_kept is not None
        self._sketch = self._rounds_kept = None
        if self._replaying:
            self._replay(scaled)
        elif self._is_worth_keeping() or (follows_an_entry and not call.rounds):
            self._sketch = sketch_of(scaled.block, call.record)

    def save_if_due(self, scaled: ScaledState) -> None:
        """Keep the call under way, if nothing has been saved for an interval."""
        if self._comm.bcast(time.monotonic() - self._saved_at >= self._interval):
            self._write(scaled)
            self._on_file(self._flush)

    def finish(self, scaled: ScaledState) -> None:
        if self._sketch is None:
            return
        self._write(scaled)
        self._sketch = None
        # After a failed write, the next entry takes the place of this one's earlier stage.
        if self._rounds_kept == scaled.rounds_done:
            self._on_file(lambda: self._file.advance())
        if time.monotonic() >= self._flush_due_at:
            self._on_file(self._flush)

    def stop(self, scaled: ScaledState | None) -> FloquetError:
        """Save everything, with the call under way if any. Return the error to end with."""
        if scaled is not None:
            self._write(scaled)
        self._on_file(self._flush)
        failure, holding = on_root(self._comm, lambda: (self._failure, self._holding()))
        if failure is None:
            return StoppedError(f"Stopped on request. {holding}")
        return FloquetError(
            f"Stopped on request, but the latest work could not be saved: {failure}. "
            f"Make room on the disk. {holding}"
        )

    def close(self) -> None:
        if self._comm.rank == 0:
            self._on_file(self._flush)
            self._file.close()

    def _holding(self) -> str:
        """On rank 0: what the file really holds, and so what running again would do."""
        heads = self._file.lasting_heads(_HEAD_BYTES)
        rounds = sum(_SCALARS.unpack(head[-_SCALARS.size :])[0] for head in heads)
        # A factorised solve plays only the odd round, to check its answer.
        if rounds > self._checking_rounds:
            return (
                f"{self.path} holds {rounds:,} rounds of the work. "
                "Run the same command again to go on from there."
            )
        hint = " A factorisation is never kept, unlike the work of `method='matrix-free'`."
        return (
            f"{self.path} holds no work to go on from, so the same command starts afresh."
            + hint * bool(self._checking_rounds)
        )

    def _is_worth_keeping(self) -> bool:
        rounds = len(self._call.rounds)
        return (self._size < _ALLOWANCE_BYTES and self._number <= _ALLOWANCE_CALLS) or (
            rounds >= _WORTHWHILE_ROUNDS and rounds * self._grid.states >= _WORTHWHILE_UPDATES
        )

    def _replay(self, scaled: ScaledState) -> None:
        head = on_root(self._comm, lambda: self._read(0, _HEAD_BYTES))
        if _NUMBER.unpack_from(head)[0] > self._number:
            return  # The earlier run left this one out.
        sketch = sketch_of(scaled.block, self._call.record)
        kept_sketch = np.empty_like(sketch)
        offset = _HEAD_BYTES
        factor = 0
        if head[_NUMBER.size : -_SCALARS.size] == _packed(self._call):
            offset = self._read_rows(offset, kept_sketch)
            factor = self._matcher.factor(sketch, kept_sketch, self._call)
        if not factor:
            self._replaying = False
            self._sketch = sketch
            self._on_file(lambda: self._file.drop_rest())
            return

        scalars = _SCALARS.unpack(head[-_SCALARS.size :])
        scaled.rounds_done, scaled.exponent, scaled.absorbed = scalars
        offset = self._read_rows(offset, scaled.block)
        scaled.block *= factor
        scaled.absorbed *= factor
        if (history := scaled.history) is not None:
            data = on_root(self._comm, lambda: self._read(offset, history.nbytes))
            history[...] = np.frombuffer(data, _DOUBLE).reshape(history.shape)
        self._size += self._entry_bytes(scaled, sketch)
        self._rounds_kept = scaled.rounds_done
        if scaled.rounds_done < len(self._call.rounds):
            self._replaying = False
            self._sketch = factor * kept_sketch
        else:
            self._replaying = on_root(self._comm, self._advance)

    def _advance(self) -> bool:
        self._file.advance()
        return self._file.has_next

    def _read(self, offset: int, count: int) -> bytes:
        try:
            return self._file.read(offset, count)
        except (OSError, EOFError) as error:
            raise FloquetError(
                f"Cannot read the checkpoint {self.path} any more ({error!r}). "
                "Run the same command again."
            ) from None

    def _read_rows(self, offset: int, block: Floats) -> int:
        """Fill every rank's `block` from the rows at `offset`; return the offset after them."""
        row_bytes = block.shape[1] * _DOUBLE.itemsize
        data: bytes | FloquetError = b""
        if self._comm.rank == 0:
            for rank in reversed(range(self._comm.size)):
                rows = self._grid.rows_of(rank)
                start = offset + (rows.start - self._grid.all_rows.start) * row_bytes
                try:
                    data = self._read(start, len(rows) * row_bytes)
                except FloquetError as error:
                    data = error
                if rank:
                    self._comm.send(data, rank)
        else:
            data = self._comm.recv(source=0)
        with failing_together(self._comm):
            if isinstance(data, FloquetError):
                raise data
            block[...] = np.frombuffer(data, _DOUBLE).reshape(block.shape)
        return offset + len(self._grid.all_rows) * row_bytes

    def _entry_bytes(self, scaled: ScaledState, sketch: Floats) -> int:
        doubles = len(self._grid.all_rows) * sketch.shape[1] + self._grid.states
        doubles += 0 if scaled.history is None else scaled.history.size
        return _HEAD_BYTES + doubles * _DOUBLE.itemsize

    def _write(self, scaled: ScaledState) -> None:
        if self._sketch is None or scaled.rounds_done == self._rounds_kept:
            return
        length = self._entry_bytes(scaled, self._sketch)
        if self._rounds_kept is None:
            self._size += length
        pieces = self._pieces(scaled, self._sketch)
        if self._comm.rank == 0:
            try:
                self._write_entry(length, pieces)
            except OSError as error:
                self._note_failure(error)
        # The other ranks send their blocks whether or not rank 0 can still write them.
        for _ in pieces:
            pass
        if self._comm.bcast(self._failure is None):
            self._rounds_kept = scaled.rounds_done

    def _write_entry(self, length: int, pieces: Iterator[bytes]) -> None:
        if self._rounds_kept is None:
            self._file.drop_rest()
        self._file.begin_entry(length)
        for piece in pieces:
            self._file.write(piece)
        self._file.end_entry()
        self._failure = None

    def _pieces(self, scaled: ScaledState, sketch: Floats) -> Iterator[bytes]:
        """The bytes of an entry on rank 0. Every rank must run through it."""
        yield _NUMBER.pack(self._number) + _packed(self._call)
        yield _SCALARS.pack(scaled.rounds_done, scaled.exponent, scaled.absorbed)
        for block in (sketch, scaled.block):
            data = block.astype(_DOUBLE, copy=False).tobytes()
            if self._comm.rank:
                self._comm.ssend(data, 0)
                continue
            yield data
            for rank in range(1, self._comm.size):
                yield self._comm.recv(source=rank)
        if scaled.history is not None:
            yield scaled.history.astype(_DOUBLE, copy=False).tobytes()

    def _flush(self) -> None:
        began = time.monotonic()
        self._saved_at = began  # A flush that fails is not tried again at once either.
        self._file.commit()
        self._saved_at = time.monotonic()
        pause = (self._saved_at - began) * _SECONDS_PER_FLUSH_SECOND
        self._flush_due_at = self._saved_at + min(pause, self._interval)

    def _on_file(self, action: Callable[[], None]) -> None:
        if self._comm.rank == 0:
            try:
                action()
            except OSError as error:
                self._note_failure(error)

    def _note_failure(self, error: OSError) -> None:
        # Only its text: the traceback would keep PETSc's vectors alive on this rank alone, and
        # PETSc then hangs on exit.
        self._failure = error.strerror or repr(error)
        self._file.trim()
        if not self._has_warned:
            self._has_warned = True
            _log.warning(
                "Cannot write to the checkpoint %s: %s. It keeps only what was saved before. "
                "The run goes on, and saves again once there is room.",
                self.path,
                self._failure,
            )
