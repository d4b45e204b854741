"""Walkers divided into independent islands, which are shared out among the ranks.

The islands depend on the number of walkers alone, so the answer does not depend on the ranks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.runtime.grid import share_of
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.solvers.sampling.kernel import play_island, power_sums
from hpc_floquet.solvers.sampling.rounds import Rounds, random_words
from hpc_floquet.solvers.sampling.statistics import GROUPS

if TYPE_CHECKING:
    from hpc_floquet.processes.two_populations.case import Case

BYTES_PER_WALKER = 24
# What one island's temporaries take, for each of its walkers.
WORK_BYTES_PER_WALKER = 96


def island_count(walkers: int) -> int:
    """Islands grow in number and in size together: the bias then keeps pace with the error."""
    wanted = max(40, math.isqrt(walkers) // 5) if walkers >= 2560 else max(10, walkers // 64)
    return wanted - wanted % GROUPS


@dataclass(frozen=True)
class Census:
    """Every island at one time. `moments` has the means of x, y, ξ², η² and ξη, ξ = x − ½."""

    time: int
    alive: Floats
    absorbed: Floats
    log_mass: Floats
    moments: Floats


class _Island:
    def __init__(self, case: Case, seed: int, number: int, walkers: range) -> None:
        self.number = number
        self.counts = _starts(case, number % GROUPS, random_words(seed, 0, walkers))
        self.streams = random_words(seed, 1, walkers)
        self.alive = len(walkers)
        self.absorbed = 0
        # The walkers that would be left without resampling.
        self.log_mass = math.log(len(walkers))


class Islands:
    def __init__(self, rounds: Rounds, walkers: int, seed: int, resample: bool) -> None:
        self.rounds, self.case, self.comm = rounds, rounds.case, rounds.comm
        self.resample = resample
        self.count = island_count(walkers)
        self._own = [
            _Island(self.case, seed, number, share_of(range(walkers), self.count, number))
            for number in share_of(range(self.count), self.comm.size, self.comm.rank)
        ]

    def play_until(self, time: int) -> Census:
        """Collective."""
        absorbing = self.case.mutation == 0
        for weights_a, weights_b in self.rounds.until(time):
            for island in self._own:
                island.alive, absorbed, island.log_mass = play_island(
                    island.counts,
                    island.streams,
                    island.alive,
                    island.log_mass,
                    weights_a,
                    weights_b,
                    self.rounds.rule,
                    absorbing,
                    self.resample,
                )
                island.absorbed += absorbed
        parts = self.comm.allgather([self._row(island) for island in self._own])
        rows = np.array([row for part in parts for row in part])
        return Census(time, rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3:])

    def add_to(self, histogram: NDArray[np.int64], masses: Floats) -> None:
        """Spread each island's mass over its walkers, in integers, whose sums need no order."""
        for island in self._own:
            if island.alive:
                i, j = island.counts[:, : island.alive].astype(np.int64)
                each = int(masses[island.number] / island.alive)
                np.add.at(histogram.reshape(-1), i * histogram.shape[1] + j, each)

    def _row(self, island: _Island) -> list[float]:
        size_a, size_b, alive = self.case.size_a, self.case.size_b, max(1, island.alive)
        i, j, ii, jj, ij = (total / alive for total in power_sums(island.counts, island.alive))
        x, y = i / size_a, j / size_b
        moments = (
            x,
            y,
            ii / size_a**2 - x + 0.25,
            jj / size_b**2 - y + 0.25,
            ij / (size_a * size_b) - (x + y) / 2 + 0.25,
        )
        return [island.alive, island.absorbed, island.log_mass, *moments]


def _starts(case: Case, group: int, words: NDArray[np.uint64]) -> NDArray[np.int32]:
    """Each group starts somewhere else, so that their agreement shows the start is forgotten."""
    sizes = np.array([[case.size_a], [case.size_b]])
    if case.mutation > 0:
        place = [(0.5, 0.5), (0, 0), (0, 1), (1, 1), (1, 0)][group]
        counts = np.repeat(np.array(place)[:, None] * sizes, words.shape[1], axis=1)
        return counts.astype(np.int32, order="C")
    # A central square and four rectangles around it, of equal area: together they are uniform.
    near, far = (1 - GROUPS**-0.5) / 2, (1 + GROUPS**-0.5) / 2
    box = np.array(
        [
            [(near, far), (near, far)],
            [(0, far), (0, near)],
            [(far, 1), (0, far)],
            [(near, 1), (far, 1)],
            [(0, near), (near, 1)],
        ][group]
    )
    uniform = (words >> np.uint64(24)) * 2.0**-40
    shares = box[:, :1] + (box[:, 1:] - box[:, :1]) * uniform
    return (1 + np.floor(shares * (sizes - 1))).astype(np.int32, order="C")
