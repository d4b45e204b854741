"""What the kernel is fed: the rule's weights round by round, and each walker's generator."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.runtime import stop

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from hpc_floquet.processes.two_populations.case import Case
    from hpc_floquet.runtime.progress import Progress

Table = NDArray[np.float32]

# A chance this small never comes up, and products of it stay clear of slow subnormal numbers.
_SMALLEST_WEIGHT = 1e-20
_TABLE_BYTES = 2**25
# A slice of the tables should stay in the cache while one island after another uses it.
_SLICE_BYTES = 2**19
# Walker-rounds between two looks at the request to stop.
_SLICE_WORK = 20_000_000


def random_words(seed: int, purpose: int, walkers: range) -> NDArray[np.uint64]:
    """Two random words for each walker, shaped [2, walker], that depend on its number alone."""
    source = np.random.PCG64([purpose, seed])
    source.advance(2 * walkers.start)
    return np.ascontiguousarray(source.random_raw((len(walkers), 2)).T)


def table_bytes(case: Case) -> int:
    """The memory that `Rounds` needs, with the temporaries that build its tables."""
    return 6 * max(_TABLE_BYTES, _bytes_per_round(case))


def _bytes_per_round(case: Case) -> int:
    return 8 * (case.size_a + case.size_b + 2)


class Rounds:
    """Hands out the weights of consecutive rounds, from round `first` on."""

    def __init__(
        self, case: Case, comm: Intracomm, progress: Progress, walkers: int, first: int = 0
    ) -> None:
        self.case, self.comm, self.progress = case, comm, progress
        rule = case.update_rule
        self.rule = (rule.divides, rule.step.gain, float(rule.mutation))
        self.elapsed = 0
        self._first = first
        per_round = _bytes_per_round(case)
        self._span = max(1, min(_TABLE_BYTES // per_round, 2**16))
        self._slice = max(1, _SLICE_WORK * comm.size // walkers)
        if walkers > case.size_a + case.size_b:
            self._slice = min(self._slice, max(16, _SLICE_BYTES // per_round))
        # A short period is repeated, so that a slice need not end with it.
        self._cycle = case.rounds * max(1, min(self._span, 1024) // case.rounds)
        self._held = range(0)
        self._tables = (np.empty((0, 0), np.float32), np.empty((0, 0), np.float32))

    def until(self, time: int) -> Iterator[tuple[Table, Table]]:
        """Collective. A's and B's weights in slices; `elapsed` is the time before each slice."""
        while self.elapsed < time:
            stop.raise_if_requested(self.comm)
            position = (self._first + self.elapsed) % self._cycle
            if position not in self._held:
                self._build(position - position % self._span)
            count = min(time - self.elapsed, self._slice, self._held.stop - position)
            part = slice(position - self._held.start, position - self._held.start + count)
            yield self._tables[0][part], self._tables[1][part]
            self.elapsed += count
            self.progress.advance(count)

    def _build(self, begin: int) -> None:
        self._held = range(begin, min(begin + self._span, self._cycle))
        payoffs = self.case.payoffs(np.arange(begin, self._held.stop))

        def table(population: int, opponents: int) -> Table:
            shares = np.arange(opponents + 1) / opponents
            weights = self.case.update_rule.weights(payoffs[:, population], shares)
            if self.case.update_rule.divides:
                weights /= np.maximum(weights[:, :1], weights[:, 1:])
            pairs = np.empty((len(payoffs), opponents + 1, 2), np.float32)
            for strategy in range(2):
                np.maximum(weights[:, strategy], _SMALLEST_WEIGHT, out=pairs[..., strategy])
            return pairs.reshape(len(payoffs), -1)

        self._tables = (table(0, self.case.size_b), table(1, self.case.size_a))
