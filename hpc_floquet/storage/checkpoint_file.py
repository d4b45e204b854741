"""A journal on disk that stays valid whenever its one writer dies. No MPI here.

The file is a header and then entries, each a length, that many bytes, and a CRC-32. Only what the
header points to counts. A change first writes where the header does not point, then flushes, and
then replaces the header, which lies within one disk sector. Format 1, little-endian throughout.
"""

from __future__ import annotations

import errno
import os
import stat
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hpc_floquet.runtime import stop
from hpc_floquet.runtime.errors import InputError, StoppedError
from hpc_floquet.runtime.locks import try_lock

FORMAT_VERSION = 1
_MAGIC = b"hpc-floquet checkpoint\r\n"
_HEADER = struct.Struct("<24sI3Q32s2Q")
_LENGTH = struct.Struct("<Q")
_CHECKSUM = struct.Struct("<I")
_FIRST_ENTRY = _HEADER.size + _CHECKSUM.size
_CHUNK_BYTES = 1 << 22
# The ranks of a job that was just killed may take a moment to go.
_LOCK_PATIENCE_SECONDS = 3.0


class UnusableCheckpointError(InputError):
    """The file is damaged, or holds something else. No later attempt could resume from it."""


class Owner(NamedTuple):
    """The case that a journal belongs to. The sizes, of two axes at most, are for messages."""

    first_size: int
    second_size: int
    rounds: int
    digest: bytes


class JournalFile:
    """Opens, locks and verifies `path`, or starts an empty journal there.

    Entries are read in order from the first. Writing goes to the reading position, which must be
    at the end or at the last entry. A failed write raises OSError and leaves the journal valid.
    """

    def __init__(self, path: Path, owner: Owner) -> None:
        self.path = path
        self._owner = owner
        # Entries lie back to back up to `_end`. One more may lie at `_displaced`, further on.
        self._end = self._committed_end = self._position = _FIRST_ENTRY
        self._displaced = 0
        # Where the entry being written starts, how far it has got, and its checksum so far.
        self._start = self._cursor = self._checksum = 0
        try:
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NONBLOCK, 0o666)
            try:
                self._take_over()
            except BaseException:
                os.close(self._descriptor)
                raise
        except OSError as error:
            raise InputError(
                f"Cannot use {path} as a checkpoint: {error.strerror}. "
                "Name a file in a folder that exists, can be written and has room."
            ) from None

    @property
    def has_next(self) -> bool:
        return self._position < self._end

    def read(self, offset: int, count: int) -> bytes:
        """Bytes from within the entry at the reading position."""
        return b"".join(self._chunks(self._position + _LENGTH.size + offset, count))

    def lasting_heads(self, count: int) -> Iterator[bytes]:
        """The first `count` bytes of each entry that a later run would find at `path`."""
        with suppress(OSError, EOFError):
            if os.path.samestat(os.fstat(self._descriptor), self.path.stat()):
                position, starts = _FIRST_ENTRY, []
                while position < self._committed_end:
                    starts.append(position)
                    position += self._span(position)
                for start in filter(None, [*starts, self._displaced]):
                    yield b"".join(self._chunks(start + _LENGTH.size, count))

    def advance(self) -> None:
        """Move the reading position past one entry."""
        self._position += self._span(self._position)

    def drop_rest(self) -> None:
        """Forget the entries from the reading position on."""
        self._bring_home()
        self._end = self._position
        if self._committed_end > self._end:
            self.commit()
            self.trim()

    def begin_entry(self, length: int) -> None:
        """Start an entry of `length` bytes. One of that length at this position is replaced."""
        self._bring_home()
        self._start = self._cursor = self._end
        self._checksum = 0
        self.write(_LENGTH.pack(length))

    def write(self, data: bytes | memoryview) -> None:
        self._write_at(self._cursor, data)
        self._cursor += len(data)
        self._checksum = zlib.crc32(data, self._checksum)

    def end_entry(self) -> None:
        """Finish the entry. A replacement is committed at once, a new one by `commit`."""
        self.write(_CHECKSUM.pack(self._checksum))
        if self._start == self._position:
            self._end = self._cursor
        else:
            self._write_header(self._position, displaced=self._start)
            self._bring_home()

    def commit(self) -> None:
        """Make every finished entry last."""
        if self._committed_end != self._end and not self._displaced:
            self._write_header(self._end)

    def trim(self) -> None:
        """Give back the room that abandoned writes have taken."""
        if not self._displaced:
            with suppress(OSError):
                os.ftruncate(self._descriptor, max(self._end, self._committed_end))

    def close(self) -> None:
        with suppress(OSError):
            os.close(self._descriptor)

    def _take_over(self) -> None:
        if not stat.S_ISREG(os.fstat(self._descriptor).st_mode):
            raise OSError(errno.EINVAL, "it is not a regular file")
        self._lock()
        if os.fstat(self._descriptor).st_size == 0:
            try:
                self._write_header(_FIRST_ENTRY)
            except OSError:
                os.ftruncate(self._descriptor, 0)
                raise
            return
        self._read_header()
        position = _FIRST_ENTRY
        while position < self._end:
            position += self._verify(position)
        if position != self._end:
            raise self._damaged("its entries do not fit its header")
        if self._displaced:
            self._verify(self._displaced)
            self._bring_home()

    def _lock(self) -> None:
        deadline = time.monotonic() + _LOCK_PATIENCE_SECONDS
        while not try_lock(self._descriptor):
            if time.monotonic() > deadline:
                raise InputError(
                    f"The checkpoint {self.path} is in use by another run. "
                    "Wait for that run to end, or name another file."
                )
            time.sleep(0.05)

    def _read_header(self) -> None:
        raw = os.pread(self._descriptor, _FIRST_ENTRY, 0)
        if not _MAGIC.startswith(raw[: len(_MAGIC)]):
            raise self._refusal("is not an hpc-floquet checkpoint, or its start is damaged")
        if len(raw) < _FIRST_ENTRY:
            raise self._damaged("it is cut short")
        _, version, *owner, end, displaced = _HEADER.unpack_from(raw)
        # With our version in place of the stored one, so that damage to that is seen as damage.
        ours = _HEADER.pack(_MAGIC, FORMAT_VERSION, *owner, end, displaced)
        is_ours = _CHECKSUM.unpack_from(raw, _HEADER.size)[0] == zlib.crc32(ours)
        if version != FORMAT_VERSION and not is_ours:
            raise InputError(
                f"{self.path} is a checkpoint of format {version}, and this version of hpc-floquet "
                f"reads format {FORMAT_VERSION}. It was left untouched. Resume it with the version "
                "that wrote it, or name another file."
            )
        if version != FORMAT_VERSION or not is_ours:
            raise self._damaged("its header fails its checksum")
        if (found := Owner(*owner)) != self._owner:
            sizes = ",".join(str(size) for size in found[:2] if size)
            same_sizes = found[:3] == self._owner[:3]
            raise self._refusal(
                f"is the checkpoint of another case or job (N = {sizes}, M = {found.rounds}"
                f"{', as here, but with other parameters' if same_sizes else ''})",
                "Run the command that wrote it, or name another file.",
            )
        self._end = self._committed_end = end
        self._displaced = displaced

    def _verify(self, position: int) -> int:
        """Check the entry at `position`; return the bytes that it spans."""
        try:
            span = self._span(position)
            checksum = 0
            for chunk in self._chunks(position, span - _CHECKSUM.size):
                checksum = zlib.crc32(chunk, checksum)
                if stop.request.is_set():
                    raise StoppedError(f"Stopped on request. {self.path} is as it was.")
            stored = b"".join(self._chunks(position + span - _CHECKSUM.size, _CHECKSUM.size))
        except EOFError:
            raise self._damaged("it is cut short") from None
        if stored != _CHECKSUM.pack(checksum):
            raise self._damaged(f"the entry at byte {position} fails its checksum")
        return span

    def _bring_home(self) -> None:
        """Copy a displaced entry to the end of the others."""
        if not self._displaced:
            return
        home = self._end
        for chunk in self._chunks(self._displaced, self._span(self._displaced)):
            self._write_at(home, chunk)
            home += len(chunk)
        self._write_header(home)
        self.trim()

    def _write_header(self, end: int, displaced: int = 0) -> None:
        header = _HEADER.pack(_MAGIC, FORMAT_VERSION, *self._owner, end, displaced)
        os.fsync(self._descriptor)
        self._write_at(0, header + _CHECKSUM.pack(zlib.crc32(header)))
        self._end = self._committed_end = end
        self._displaced = displaced
        os.fsync(self._descriptor)

    def _span(self, position: int) -> int:
        (length,) = _LENGTH.unpack(b"".join(self._chunks(position, _LENGTH.size)))
        return _LENGTH.size + int(length) + _CHECKSUM.size

    def _chunks(self, position: int, count: int) -> Iterator[bytes]:
        end = position + count
        while position < end:
            chunk = os.pread(self._descriptor, min(_CHUNK_BYTES, end - position), position)
            if not chunk:
                raise EOFError
            yield chunk
            position += len(chunk)

    def _write_at(self, position: int, data: bytes | memoryview) -> None:
        view = memoryview(data)
        while view:
            written = os.pwrite(self._descriptor, view, position)
            view, position = view[written:], position + written

    def _damaged(self, how: str) -> InputError:
        return self._refusal(f"is a damaged checkpoint: {how}")

    def _refusal(
        self, what: str, remedy: str = "Move it away to start afresh, or name another file."
    ) -> InputError:
        return UnusableCheckpointError(f"{self.path} {what}. It was left untouched. {remedy}")
