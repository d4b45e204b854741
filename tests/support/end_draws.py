"""Random chains with wells and traps, and `fixation` on them judged by dense matrix powers.

`python tests/support/end_draws.py FIRST LAST` judges a range of seeds.
"""

import sys
from dataclasses import dataclass
from functools import reduce

import dense_process
import numpy as np
from toy_processes import with_staying

import hpc_floquet as hf
from hpc_floquet.processes.process import LIVE, Axis, Process


@dataclass(frozen=True)
class Landscape(Process):
    """A walk from `low` to `high` through `wells` wells. With `trap`, it may stop for good."""

    family = "landscape"
    size: int = 20
    rounds: int = 1
    wells: int = 1
    depth: float = 1.0
    tilt: float = 0.0
    leaps: float = 0.0
    trap: int = 0
    moves = ((1,), (-1,), (2,), (0,))
    ends = ("low", "high")

    @property
    def axes(self):
        return (Axis("n", self.size, "place"),)

    def end_at(self, counts):
        return np.select([counts[0] == 0, counts[0] == self.size], [0, 1], LIVE)

    def chances(self, m, counts):
        n = counts[0]
        force = self.depth * np.sin(2 * np.pi * self.wells * n / self.size) + self.tilt
        force = force + np.sin(2 * np.pi * m / self.rounds + 1)
        up, down = (0.4 * (n != self.trap) / (1 + np.exp(sign * force)) for sign in (-1, 1))
        return with_staying(up, down, self.leaps * up * (n + 2 <= self.size))


def draw(seed):
    """A process, a start and a starting round."""
    random = np.random.default_rng(seed)
    if seed % 4 == 3:
        sizes = random.integers(3, 11, 2)
        wave = {"payoffs": ["a11", "a12", "b11", "b12"], "amplitude": random.uniform()}
        a, b = random.uniform(-0.3, 0.3, (2, 2, 2))
        w, rounds = 10 ** random.uniform(-1, 2), int(random.choice([2, 3, 12]))
        case = hf.Case(sizes, w, a=a, b=b, rule="moran-exp", rounds=rounds, waves=[wave])
    else:
        size = int(random.integers(2, 50))
        case = Landscape(
            size,
            int(random.choice([1, 1, 2, 7])),
            int(random.integers(0, 4)),
            10 ** random.uniform(-1, 1.1),
            random.normal(0, 0.3),
            random.choice([0, 0.2]),
            int(random.integers(size)) * (random.uniform() < 0.2),
        )
    start = tuple(int(random.integers(1, size)) for size in case.sizes)
    return case, start, int(random.integers(case.rounds))


def _with_staying(matrix):
    """The chance of staying is taken from those of leaving, so that tiny ones keep their digits."""
    np.fill_diagonal(matrix, 0)
    return matrix + np.diag(np.maximum(1 - matrix.sum(axis=0), 0))


def dense_fates(case, start, first=0):
    """The chance of each end, and the first round at which 5, 50 and 95% have ended."""
    ends, count = dense_process.ends(case), case.rounds
    rounds = [_with_staying(dense_process.round_matrix(case, first + m)) for m in range(count)]
    powers = [_with_staying(reduce(lambda so_far, step: step @ so_far, rounds).copy())]
    for _ in range(500):
        powers.append(_with_staying(powers[-1] @ powers[-1]))
        if len(powers) > 20 and np.allclose(powers[-1], powers[-2], rtol=1e-14, atol=1e-300):
            break
    start, quantiles = np.ravel(start), {}
    for percent in 5, 50, 95:
        level, mass, time = percent / 100 - 1e-12, start, 0
        if (powers[-1] @ start)[ends >= 0].sum() < level + 2e-12:
            quantiles[str(percent)] = None
            continue
        for k in reversed(range(len(powers))):
            if (later := powers[k] @ mass)[ends >= 0].sum() < level:
                mass, time = later, time + count * 2**k
        for step in rounds:
            if mass[ends >= 0].sum() < level:
                mass, time = step @ mass, time + 1
        quantiles[str(percent)] = time
    last = powers[-1] @ start
    return {end: last[ends == e].sum() for e, end in enumerate(case.ends)}, quantiles


def point(case, state):
    mass = np.zeros(dense_process.shape(case))
    mass[state] = 1
    return mass


def check(result, mass, first=0):
    """Every number that is given must be right. Returns how many quantiles were withheld."""
    chances, quantiles = dense_fates(result.case, mass, first)
    for end, chance in chances.items():
        assert abs(result.end_probabilities[end] - chance) <= 1e-9 * chance + 1e-250, (end, chance)
    withheld = 0
    for key, wanted in quantiles.items():
        if (found := result.end_time_quantiles[key]) is None:
            withheld += wanted is not None
        else:
            allowed = (result.quantile_error + 1e-13) * wanted
            assert abs(found - wanted) <= allowed + (allowed > 1e-3), (key, found, wanted, allowed)
    assert bool(withheld) <= bool(result.quantile_reason)
    return withheld


def judge(seed, **options):
    case, start, first = draw(seed)
    result = hf.fixation(case, start=start, start_round=first, **options)
    return result, check(result, point(case, start), first)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        try:
            result, withheld = judge(seed)
        except (AssertionError, hf.NotConvergedError) as failure:
            print(seed, draw(seed), repr(failure))
        else:
            longest = max(time or 0 for time in result.end_time_quantiles.values())
            if withheld or (longest > 1e6 and result.quantile_error > 1e-8):
                print(seed, result.end_time_quantiles, result.quantile_error, result.engine)
