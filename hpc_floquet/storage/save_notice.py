"""A save that rank 0 does alone, and that the other ranks may wait for or ignore.

Scripts save a gathered result either on every rank or under `if rank == 0`. A collective call
would hang the second kind, and no call at all would let the first read a file not yet written.
So rank 0 sends notice of every save. A rank that comes late cannot tell the notice of its own call
from that of a save which rank 0 made alone, and therefore looks whether the file is still there.
"""

from __future__ import annotations

import atexit
import itertools
import math
import os
import time
import warnings
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakValueDictionary

from hpc_floquet.runtime.communicators import Copies, copies_of
from hpc_floquet.runtime.errors import FloquetError
from hpc_floquet.runtime.mpi_start import mpi
from hpc_floquet.storage.paths import PathLike, check_writable, real_path

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# How long rank 0 may take to begin a save, when its earlier one might have been the last.
_WAIT_SECONDS = 30.0

# The inode, size and time of a file.
_Stamp = tuple[int, int, int]


class _Save(NamedTuple):
    name: str
    path: str
    stamp: _Stamp | None
    failure: FloquetError | None


class _Channel:
    """Carries the notices of all results that were made on the same ranks."""

    def __init__(self, comm: Intracomm) -> None:
        self.comm = comm
        self.serials = itertools.count()
        self.listeners: WeakValueDictionary[int, SaveNotice] = WeakValueDictionary()
        self._sending: list[Any] = []
        # Some MPI libraries warn of messages that nobody received.
        atexit.register(self.deliver)

    def send(self, serial: int, save: _Save | None) -> None:
        """Tell of a finished save, or with None that one has begun."""
        self._sending = [request for request in self._sending if not request.Test()]
        self._sending += [self.comm.isend((serial, save), to) for to in range(1, self.comm.size)]

    def deliver(self) -> None:
        # A probe may only set the library looking, and find the message the next time.
        while not mpi().Is_finalized() and (self.comm.iprobe(0) or self.comm.iprobe(0)):
            serial, save = self.comm.recv(source=0)
            if (listener := self.listeners.get(serial)) is not None:
                listener.hear(save)


@cache
def _channel(copies: Copies) -> _Channel:
    return _Channel(copies.notices)


class SaveNotice:
    """Making one is collective. Using it is not, as long as rank 0 takes part."""

    def __init__(self, comm: Intracomm) -> None:
        self._channel = _channel(copies_of(comm))
        self._serial = next(self._channel.serials)
        self._channel.listeners[self._serial] = self
        self._is_root = comm.rank == 0
        self._channel.deliver()
        # Rank 0's saves that no call on this rank has been matched with, oldest first.
        self._saves: list[_Save] = []
        self._under_way = False

    def hear(self, save: _Save | None) -> None:
        self._under_way = save is None
        if save is not None:
            self._saves.append(save)

    def after(self, write: Callable[[], None], path: PathLike) -> None:
        """On rank 0, `write` the file. On another, wait for that, and share its failure."""
        if mpi().Is_finalized():
            if self._is_root:
                write()
        elif self._is_root:
            self._write(write, path)
        elif (failure := self._wait(path).failure) is not None:
            raise failure

    def _write(self, write: Callable[[], None], path: PathLike) -> None:
        self._channel.send(self._serial, None)
        try:
            write()
        except BaseException as error:
            failure = error if isinstance(error, FloquetError) else FloquetError(repr(error))
            self._channel.send(self._serial, _Save(str(path), "", None, failure))
            raise
        target = str(real_path(path))
        self._channel.send(self._serial, _Save(str(path), target, _stamp(target), None))

    def _wait(self, path: PathLike) -> _Save:
        self._channel.deliver()
        earlier, deadline = len(self._saves), math.inf
        named = self._of(path, 0)
        if named and _still_holds(self._saves[named[-1]], path):
            return self._take(named[0], named[-1])
        while not (fresh := self._of(path, earlier)):
            if self._under_way or not self._saves:
                deadline = math.inf
            elif time.monotonic() > (deadline := min(deadline, time.monotonic() + _WAIT_SECONDS)):
                return self._last_resort(path, named[0] if named else 0)
            time.sleep(0.002)
            self._channel.deliver()
        return self._take(fresh[0], fresh[0])

    def _of(self, path: PathLike, first: int) -> list[int]:
        """The places of the saves to `path`, from place `first` on."""
        places = range(first, len(self._saves))
        if not places:
            return []
        target = str(real_path(path))
        return [
            k for k in places if str(path) == self._saves[k].name or target == self._saves[k].path
        ]

    def _take(self, matched: int, latest: int) -> _Save:
        """Rank 0 made the saves before `matched` alone. Later ones may belong to later calls."""
        save = self._saves[latest]
        del self._saves[: matched + 1]
        return save

    def _last_resort(self, path: PathLike, place: int) -> _Save:
        save = self._take(place, place)
        if save.failure is None:
            warnings.warn(
                f"Rank 0 saved this result as {save.name}, and this rank has waited "
                f"{_WAIT_SECONDS:g} s in vain to find it at {path}. Call save with the same "
                "name on all ranks, or on rank 0 alone.",
                stacklevel=6,
            )
        return save


def _still_holds(save: _Save, path: PathLike) -> bool:
    """Whether saving again would change nothing: the file is there, or still cannot be written."""
    if save.failure is None:
        return _stamp(save.path) == save.stamp
    try:
        check_writable(path)
    except FloquetError:
        return True
    return False


def _stamp(path: str) -> _Stamp | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    # Some cluster file systems show other nodes only whole seconds.
    return found.st_ino, found.st_size, int(found.st_mtime)
