"""A coarse lattice among the states, for functions that are smooth in the counts."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.runtime.grid import Grid, State
from hpc_floquet.runtime.parallel import Floats, sum_over_ranks

# A difference formula reaches this many nodes to either side.
REACH = 3
_NODES_PER_ROOT = 2.5
_INTERPOLATION_POINTS = 6


def graded_counts(span: range) -> NDArray[np.int64]:
    """About 2.5·√n of n counts, spaced as chance spreads a population: densest at the ends."""
    last = len(span) - 1
    angles = np.linspace(0, np.pi, int(_NODES_PER_ROOT * math.sqrt(len(span))))
    outermost = np.clip([0, 1, 2, last - 2, last - 1, last], 0, last)
    graded = np.rint(last * (1 - np.cos(angles)) / 2).astype(np.int64)
    return span.start + np.union1d(graded, outermost)


class Nodes:
    """The product of each axis's `graded_counts`. Every rank holds an array over nodes whole."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.counts = [graded_counts(span) for span in grid.spans]
        self.shape = tuple(map(len, self.counts))

    def state_at(self, place: Iterable[int]) -> State:
        return tuple(int(counts[at]) for counts, at in zip(self.counts, place, strict=True))

    def restricted(self, block: Floats) -> Floats:
        """Collective. The entries of `block` at the nodes."""
        grid, values = self.grid, np.zeros(self.shape)
        own = (self.counts[0] >= grid.rows.start) & (self.counts[0] < grid.rows.stop)
        others = (n - span.start for n, span in zip(self.counts[1:], grid.spans[1:], strict=True))
        values[own] = grid.by_axis(block)[np.ix_(self.counts[0][own] - grid.rows.start, *others)]
        return sum_over_ranks(grid.comm, values)

    def interpolated(self, values: Floats, grid: Grid) -> Floats:
        """This rank's block of `grid`, whose sizes may differ: equal shares are equal places."""
        spans = (grid.rows, *grid.spans[1:])
        for axis in reversed(range(len(spans))):
            known = _angles(self.counts[axis] / self.grid.sizes[axis])
            wanted = _angles(np.arange(spans[axis].start, spans[axis].stop) / grid.sizes[axis])
            values = _lagrange(values, axis, known, wanted)
        return values.reshape(grid.shape)

    def distances(self, centre: State, counts: Sequence[NDArray[np.int64]]) -> Floats:
        """From `centre` to each of `counts`, in units of the spacing of the nodes."""
        squares = []
        for nodes, at, count in zip(self.counts, centre, counts, strict=True):
            numbers = np.arange(len(nodes))
            squares.append((np.interp(count, nodes, numbers) - np.interp(at, nodes, numbers)) ** 2)
        return np.sqrt(reduce(np.add, squares))

    def differences(self, axis: int) -> Floats:
        """[formula, offset, node]: d/dn from below, d/dn from above, and ½·d²/dn².

        The first two are upwind formulas of fifth order. Near an end they shrink to the nearest
        neighbours, where they are the chain's own steps, because there every count is a node.
        """
        counts = self.counts[axis]
        weights = np.zeros((3, 2 * REACH + 1, len(counts)))
        room = np.minimum(np.arange(len(counts)), np.arange(len(counts))[::-1])
        reaches = {1: [(1, 1)] * 3, 2: [(2, 1), (1, 2), (1, 1)], 3: [(3, 2), (2, 3), (2, 2)]}
        for least_room, formulas in reaches.items():
            nodes = np.flatnonzero(np.minimum(room, REACH) == least_room)
            for formula, (below, above) in enumerate(formulas):
                offsets = np.arange(-below, above + 1)
                steps = counts[nodes[:, None] + offsets] - counts[nodes, None]
                # Row p of the inverse Vandermonde matrix gives the Taylor coefficient p.
                powers = steps[..., None].astype(float) ** np.arange(len(offsets))
                taylor = np.linalg.inv(powers)[:, 1 + (formula == 2)]
                weights[formula, REACH + offsets[:, None], nodes] = taylor.T
        if len(counts) > 1:
            weights[:2, REACH : REACH + 2, 0] = weights[:2, REACH - 1 : REACH + 1, -1] = -1, 1
        return weights


def _angles(shares: Floats) -> Floats:
    """The variable in which the nodes are evenly spaced."""
    return np.arccos(1 - 2 * shares)


def _lagrange(values: Floats, axis: int, known: Floats, wanted: Floats) -> Floats:
    """Polynomials through the nearest nodes along one axis."""
    points = min(_INTERPOLATION_POINTS, len(known))
    first = np.clip(np.searchsorted(known, wanted) - points // 2, 0, len(known) - points)
    nearest = first[:, None] + np.arange(points)
    ratios = (wanted[:, None] - known[nearest])[:, None, :]
    gaps = known[nearest][:, :, None] - known[nearest][:, None, :]
    weights = np.divide(ratios, gaps, out=np.ones_like(gaps), where=gaps != 0).prod(axis=2)
    values = np.moveaxis(values, axis, 0)
    found = np.empty((len(wanted), math.prod(values.shape[1:])))
    flat = values.reshape(len(known), -1)
    # The counts between two nodes share their nearest ones, and so make one product.
    starts = np.flatnonzero(np.diff(first, prepend=-1, append=len(known)))
    for start, stop in pairwise(starts):
        np.matmul(weights[start:stop], flat[first[start] :][:points], out=found[start:stop])
    return np.moveaxis(found.reshape(len(wanted), *values.shape[1:]), 0, axis)
