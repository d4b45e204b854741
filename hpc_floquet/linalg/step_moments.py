"""The drift and the variance of the step that carries a change of log d, read off a period.

A small change δ of log d becomes P·δ, where P = diag(1/Ad)·A·diag(d) is a stochastic matrix (Doob's
h-transform). For the right vector it is the chain run back in time, and for the left one it is the
chain that is conditioned to survive.
"""

import math

import numpy as np

from hpc_floquet.linalg.nodes import Nodes
from hpc_floquet.processes.process import Process
from hpc_floquet.runtime.parallel import Floats, sum_over_ranks

PARTS = 24


class StepMoments:
    """An observer that looks at the state in the middle of each part of a period.

    At each node it sums over the moves: their weight in P, that times the step along each axis,
    and that times its square.
    """

    def __init__(self, case: Process, nodes: Nodes, transposed: bool) -> None:
        self._case, self._grid = case, nodes.grid
        self._transposed = transposed
        parts = min(PARTS, case.rounds)
        edges = np.arange(parts + 1) * case.rounds // parts
        self.lengths = np.diff(edges)
        self.stops = ((edges[:-1] + edges[1:] - 1) // 2).tolist()
        steps = np.array(case.moves) * (1 if transposed else -1)
        self._powers = np.vstack([np.ones(len(steps)), steps.T, steps.T**2])
        self.shape = (parts, len(self._powers), math.prod(nodes.shape))

        # Each rank serves the steps that lead to its own states.
        own = (self._grid.rows, *self._grid.spans[1:])
        here = np.array(np.meshgrid(*nodes.counts, indexing="ij")).reshape(len(own), 1, -1)
        there = here + steps.T[:, :, None]
        inside = [(n >= span.start) & (n < span.stop) for n, span in zip(there, own, strict=True)]
        self._moves, self._from = np.all(inside, axis=0).nonzero()
        there = there[:, self._moves, self._from]
        self._to = np.zeros(len(self._moves), np.intp)
        for counts, span in zip(there, own, strict=True):
            self._to = self._to * len(span) + (counts - span.start)
        self._sources = tuple(here[:, 0, self._from] if transposed else there)
        self._chances: dict[int, Floats] = {}

    def look(self, stop: int, block: Floats) -> Floats:
        """Collective."""
        if stop not in self._chances:
            played = self.stops[stop]
            m = self._case.rounds - 1 - played if self._transposed else played
            chances = self._case.chances(m, self._sources)
            self._chances[stop] = chances[self._moves, np.arange(len(self._moves))]
        weights = np.zeros((self._powers.shape[1], self.shape[2]))
        weights[self._moves, self._from] = self._chances[stop] * block.ravel()[self._to]
        return sum_over_ranks(self._grid.comm, self._powers @ weights)
