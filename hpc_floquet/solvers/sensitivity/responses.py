"""In one round: the sum over states and moves of d · d chance · (difference of the left vector)."""

from abc import ABC, abstractmethod

import numpy as np

from hpc_floquet.engines.halo import Halo, fetch_rows, rows_with_halo
from hpc_floquet.engines.stencil import response
from hpc_floquet.processes.derivatives import BiasDerivatives, ChanceDerivatives, Derivatives
from hpc_floquet.processes.process import Process
from hpc_floquet.runtime.grid import Grid, counts_in
from hpc_floquet.runtime.parallel import Floats


class Response(ABC):
    """Every method is collective."""

    @abstractmethod
    def begin(self, rounds: range) -> None:
        """Start afresh with these rounds."""

    @abstractmethod
    def add(self, m: int, density: Floats, later: Floats) -> None:
        """Take in one of the rounds, with the values `later` that follow it."""

    @abstractmethod
    def sums(self) -> Floats:
        """This rank's part of the sums [round, NET or GROSS or LEVEL, parameter]."""

    def close(self) -> None:  # noqa: B027
        """Free what MPI holds."""


def response_for(case: Process, derivatives: Derivatives, grid: Grid, edge: float) -> Response:
    """Collective. `edge` is the value of every state on the boundary."""
    if isinstance(derivatives, BiasDerivatives):
        return _StencilResponse(case, derivatives, grid, edge)
    assert isinstance(derivatives, ChanceDerivatives)
    return _MoveResponse(case, derivatives, grid, edge)


class _StencilResponse(Response):
    def __init__(
        self, case: Process, derivatives: BiasDerivatives, grid: Grid, edge: float
    ) -> None:
        assert case.product_form is not None
        self._form, self._derivatives = case.product_form, derivatives
        # By axis, the shares of the other.
        self._others = grid.shares[1][0], grid.shares[0][:, 0]
        self._framed = np.full((len(grid.rows) + 2, grid.width + 2), edge)
        held = rows_with_halo(grid, grid.comm.rank, 1)
        first = held.start - grid.rows.start + 1
        self._halo = Halo(grid, 1, self._framed[first : first + len(held)])

    def begin(self, rounds: range) -> None:
        self._rounds, numbers = rounds, np.array(rounds)
        self._weights = [self._form.weights(numbers, *each) for each in enumerate(self._others)]
        self._by_share = [np.zeros((len(rounds), 3, len(shares))) for shares in self._others]

    def add(self, m: int, density: Floats, later: Floats) -> None:
        self._framed[1:-1, 1:-1] = later
        self._halo.exchange()
        k, (y, x), divides = m - self._rounds.start, self._others, self._form.step.divides or None
        weights, sums = ([part[k] for part in both] for both in (self._weights, self._by_share))
        response.respond(density, self._framed, x, y, *weights, divides, *sums)

    def sums(self) -> Floats:
        parts = []
        for axis, (by_share, shares) in enumerate(zip(self._by_share, self._others, strict=True)):
            biases = self._derivatives.biases(np.array(self._rounds), axis, shares).swapaxes(1, 2)
            parts.append(np.hstack([by_share[:, :1] @ biases, by_share[:, 1:] @ np.abs(biases)]))
        return parts[0] + parts[1]

    def close(self) -> None:
        self._halo.close()


class _MoveResponse(Response):
    def __init__(
        self, case: Process, derivatives: ChanceDerivatives, grid: Grid, edge: float
    ) -> None:
        self._derivatives, self._grid, self._edge = derivatives, grid, edge
        self._reach, own = np.abs(case.moves).max(axis=0), (grid.rows, *grid.spans[1:])
        self._frame = [
            range(s.start - r, s.stop + r) for s, r in zip(own, self._reach, strict=True)
        ]
        counts = zip(counts_in(self._frame), case.sizes, strict=True)
        on_axes = tuple(np.clip(count, 0, size) for count, size in counts)
        live = np.broadcast_to(case.is_live(on_axes), np.broadcast(*on_axes).shape)
        self._live = live.reshape([len(span) for span in self._frame])
        # For each move, where it takes this rank's states within the frame.
        self._windows = [
            tuple(slice(k, k + len(span)) for k, span in zip(corner, own, strict=True))
            for corner in self._reach + np.array(case.moves)
        ]

    def begin(self, rounds: range) -> None:
        self._first = rounds.start
        self._sums = np.zeros((len(rounds), 3, len(self._derivatives.parameters)))

    def add(self, m: int, density: Floats, later: Floats) -> None:
        grid = self._grid
        rows = grid.by_axis(fetch_rows(grid, later, self._frame[0]))
        framed = np.pad(rows, [(0, 0), *((r, r) for r in self._reach[1:])])
        framed = np.where(self._live, framed, self._edge)
        changes = np.array([framed[window].reshape(grid.shape) - later for window in self._windows])
        flows = np.where(grid.live, self._derivatives.chances(m, grid.counts) * density, 0.0)
        terms = flows * changes
        sums = [each.sum(axis=(1, 2, 3)) for each in (terms, abs(terms), abs(flows * later))]
        self._sums[m - self._first] = sums

    def sums(self) -> Floats:
        return self._sums
