"""Fetching the rows around a rank's block from whichever ranks own them."""

import math
from collections.abc import Sequence

import numpy as np

from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.mpi_start import mpi
from hpc_floquet.runtime.parallel import Floats


def rows_with_halo(grid: Grid, rank: int, depth: int) -> range:
    """A rank's rows and `depth` more on either side, as far as the grid goes."""
    own = grid.rows_of(rank)
    return _overlap(range(own.start - depth, own.stop + depth), grid.all_rows) if own else own


def fetch_rows(grid: Grid, blocks: Floats, wanted: range) -> Floats:
    """Collective. The rows `wanted` of `blocks` [..., row, column], with zeros off the grid."""
    fetched = np.zeros((*blocks.shape[:-2], len(wanted), blocks.shape[-1]))
    outgoing = []
    for asked in grid.comm.allgather(wanted):
        span = _overlap(asked, grid.rows)
        outgoing.append((span, _part(blocks, grid.rows, span)) if span else None)
    # A rank's own part is nearly all of it, and need not be sent.
    own, outgoing[grid.comm.rank] = outgoing[grid.comm.rank], None
    for span, rows in filter(None, [own, *grid.comm.alltoall(outgoing)]):
        _part(fetched, wanted, span)[...] = rows
    return fetched


def _part(blocks: Floats, held: range, span: range) -> Floats:
    return blocks[..., span.start - held.start : span.stop - held.start, :]


def _overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


class Halo:
    """Persistent messages that refresh the halo of `rows`, which covers `rows_with_halo`.

    A halo may be deeper than a neighbour's block: it then comes from several ranks at once.
    `places` says where in a row each column lies, if ranks may lay out their rows differently.
    """

    def __init__(self, grid: Grid, depth: int, rows: Floats, places: Sequence[int] = ()) -> None:
        # Its own communicator keeps these messages apart from the caller's.
        self._comm = grid.comm.Dup()
        self._requests = []
        length = math.prod(rows.shape[1:])
        layouts = self._comm.allgather((length, hash(tuple(places))))
        scattered = mpi().DOUBLE.Create_indexed_block(1, list(places))
        self._by_column = scattered.Create_resized(0, 8 * length).Commit()
        scattered.Free()
        held = rows_with_halo(grid, self._comm.rank, depth)
        for other in range(self._comm.size):
            if other == self._comm.rank:
                continue
            incoming = _overlap(held, grid.rows_of(other))
            outgoing = _overlap(grid.rows, rows_with_halo(grid, other, depth))
            for span, prepare in (incoming, self._comm.Recv_init), (outgoing, self._comm.Send_init):
                if span:
                    part = rows[span.start - held.start : span.stop - held.start]
                    alike = layouts[other] == layouts[self._comm.rank]
                    message = part if alike else (part, len(span), self._by_column)
                    self._requests.append(prepare(message, other))

    def exchange(self) -> None:
        if self._requests:
            mpi().Prequest.Startall(self._requests)
            mpi().Request.Waitall(self._requests)

    def close(self) -> None:
        """Collective."""
        for request in self._requests:
            request.Free()
        self._by_column.Free()
        self._comm.Free()
