"""Work that rank 0 does alone, and that the other ranks may wait for or ignore.

Scripts save a gathered result either on every rank or under `if rank == 0`. A collective call
would hang the second kind, and no call at all would let the first read a file not yet written.
"""

from __future__ import annotations

import atexit
import itertools
import time
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

from hpc_floquet.runtime.errors import FloquetError
from hpc_floquet.runtime.mpi_start import mpi

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_TAGS = 32767  # The least that any MPI offers.
_DOUBT_SECONDS = 5.0


class _Channel:
    """A private copy of a communicator, which lives as long as the original."""

    def __init__(self, comm: Intracomm) -> None:
        self.comm = comm.Dup()
        self.tags = itertools.cycle(range(_TAGS))
        self.sending: list[Any] = []
        atexit.register(self.discard_unread)

    def discard_unread(self) -> None:
        # Some MPI libraries warn of messages that nobody received.
        while self.comm and not mpi().Is_finalized() and self.comm.iprobe():
            self.comm.recv()

    def close(self) -> None:
        atexit.unregister(self.discard_unread)
        if not mpi().Is_finalized():
            self.discard_unread()
            self.comm.Free()


@cache
def _channel_key() -> int:
    return int(mpi().Comm.Create_keyval(delete_fn=lambda comm, key, channel: channel.close()))


class SaveNotice:
    """Making one is collective. Using it is not, as long as rank 0 takes part."""

    def __init__(self, comm: Intracomm) -> None:
        channel: Any = comm.Get_attr(_channel_key())
        if channel is None:
            channel = _Channel(comm)
            comm.Set_attr(_channel_key(), channel)
        self._channel: _Channel = channel
        self._tag = next(channel.tags)
        self._is_root = comm.rank == 0

    def after(self, work: Callable[[], None], name: str) -> None:
        """On rank 0, do `work`. On another, wait until that is done, and share its failure."""
        if not self._is_root:
            self._wait(name)
            return
        try:
            work()
        except Exception as error:
            self._send(name, error if isinstance(error, FloquetError) else FloquetError(str(error)))
            raise
        self._send(name, None)

    def _send(self, name: str, failure: FloquetError | None) -> None:
        channel = self._channel
        if channel.comm:
            channel.sending = [request for request in channel.sending if not request.Test()]
            for rank in range(1, channel.comm.size):
                channel.sending.append(channel.comm.isend((name, failure), rank, self._tag))

    def _wait(self, name: str) -> None:
        comm = self._channel.comm
        if not comm:
            return
        done, failure = comm.recv(source=0, tag=self._tag)
        # Another name is either work that rank 0 did alone before, or its own name for this work.
        deadline = time.monotonic() + _DOUBT_SECONDS
        while done != name and time.monotonic() < deadline:
            if comm.iprobe(0, self._tag):
                done, failure = comm.recv(source=0, tag=self._tag)
        if failure is not None:
            raise failure
