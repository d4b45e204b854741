"""`evolve`: the exact distribution in finite time."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_floquet.engines.choice import checked_budget, engine_for
from hpc_floquet.engines.propagator import TOP, TOP_EXPONENT, Propagator, raise_to_top
from hpc_floquet.processes import values
from hpc_floquet.processes.process import Process, require_process
from hpc_floquet.results.arrays import Array
from hpc_floquet.results.evolve import EvolveResult
from hpc_floquet.runtime.collective import collective
from hpc_floquet.runtime.parallel import Floats, communicator, sum_over_ranks
from hpc_floquet.runtime.progress import Progress
from hpc_floquet.solvers.start import MOST_ROUNDS, Start, end_masks
from hpc_floquet.solvers.whole_grid_memory import require_memory
from hpc_floquet.storage.assembly import assemble

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_MOST_INTERVALS = 1000
_MOST_SNAPSHOTS = 10_000
_WORKING_BLOCKS = 10
# The survivors' scale is renewed this often, or sooner if they fall by more than _RARE meanwhile.
_GENERATIONS_PER_STRETCH = 64
# Survivors get a scale of their own once they are this rare.
_RARE = 1e-100


@collective
def evolve(
    case: Process,
    *,
    start: Sequence[int],
    duration: int,
    start_round: int = 0,
    snapshots: int = 5,
    engine: str = "auto",
    memory_budget: int | None = None,
    comm: Intracomm | None = None,
    gather: bool = True,
    progress: bool = False,
) -> EvolveResult:
    """Collective. Play `duration` rounds from `start`, a count for each axis.

    The first is `start_round`. The result holds the distribution at the end and at `snapshots`
    equally spaced times, and the survival, the means and the mass at each end as curves.
    """
    began = time.perf_counter()
    require_process(case)
    origin = Start.checked(case, start, start_round)
    duration = values.whole(duration, "The duration in rounds", 0, MOST_ROUNDS)
    snapshots = values.whole(snapshots, "The number of snapshots", 1, _MOST_SNAPSHOTS)
    chosen, memory_budget = engine_for(case, engine), checked_budget(memory_budget)
    case.check_boundary()
    grid = case.grid(communicator(comm), whole=True)
    times = sorted({*range(0, duration, -(-duration // _MOST_INTERVALS) or 1), duration})
    shots = sorted({-(-k * duration // snapshots) for k in range(1, snapshots + 1)})
    require_memory(
        "This evolve run",
        case,
        grid,
        chosen,
        memory_budget,
        own=lambda states: 8 * (2 * len(shots) + _WORKING_BLOCKS) * states,
        gathered=gather * 8 * (len(shots) + 2) * grid.states,
        for_snapshots=8 * (len(shots) - 1) * (2 * grid.most_states + gather * grid.states),
    )

    pictures, observed = np.empty((len(shots), *grid.shape)), {}
    places = {elapsed: k for k, elapsed in enumerate(shots)}
    with (
        Progress(grid.comm, "evolve", total=duration / case.rounds, enabled=progress) as display,
        Propagator(chosen(case, grid, memory_budget), display) as propagator,
    ):
        evolution = _Evolution(propagator, origin)
        for elapsed in sorted({*times, *shots}):
            evolution.advance_to(elapsed)
            observed[elapsed] = evolution.observe()
            if elapsed in places:
                pictures[places[elapsed]] = evolution.distribution()

    curves = np.array([observed[elapsed] for elapsed in times])
    states = case.axis_names
    arrays = {
        "distribution": Array(pictures[-1], states, "1", "chance of each state at the end"),
        "density": Array(evolution.density(), states, "1", "the same, given survival"),
        "snapshot_time": Array(np.array(shots), ("snapshot_time",), "rounds", "time elapsed"),
        "snapshots": Array(pictures, ("snapshot_time", *states), "1", "chance of each state"),
        **_curve_arrays(case, times, curves),
    }
    return assemble(
        EvolveResult,
        case=case,
        grid=grid,
        values={
            **_final_values(case, curves[-1]),
            **origin.as_values(case),
            "duration": duration,
            "engine": chosen.name,
        },
        arrays=arrays,
        settings={
            "start": list(origin.counts),
            "duration": duration,
            "start_round": int(start_round),
            "snapshots": snapshots,
            "engine": engine,
            "memory_budget": memory_budget,
        },
        seconds=time.perf_counter() - began,
        gather=gather,
    )


class _Evolution:
    """The distribution as `_current`·2^`_exponent` + `_settled`/TOP. Every method is collective.

    When survivors become rare, the mass on the boundary moves to `_settled`, and they are scaled
    up again. So they never underflow, and until then one block serves for both.
    """

    def __init__(self, propagator: Propagator, start: Start) -> None:
        self._propagator, self._grid = propagator, propagator.grid
        self._first_round, self._elapsed = start.round, 0
        self._current: Floats = np.where(self._grid.at(start.counts), TOP, 0.0)
        self._exponent = -TOP_EXPONENT
        self._settled = np.zeros(self._grid.shape)
        self._alive = self._grid.live
        self._ends = end_masks(propagator.case, self._grid)
        self._moving = ~(self._alive | np.any(self._ends, axis=0))
        self._settled_moves = False
        self._longest = self._stretch = _GENERATIONS_PER_STRETCH * min(self._grid.sizes)

    def advance_to(self, elapsed: int) -> None:
        grid = self._grid
        while self._elapsed < elapsed:
            rounds = self._play_stretch(elapsed - self._elapsed)
            self._elapsed += len(rounds)
            if self._settled_moves:
                self._propagator.engine.forward(self._settled, rounds)
                self._settled_moves = grid.max(self._settled[self._moving]) > sys.float_info.min
            if 0 < grid.max(self._current[self._alive]) < _RARE * TOP:
                self._settled += self._in_top_units(self._current * ~self._alive)
                self._current *= self._alive
                self._exponent += raise_to_top(grid, self._current)
                self._settled_moves = True

    def _play_stretch(self, most: int) -> range:
        """Carry `_current` through as many rounds as its survivors can take without underflow."""
        grid, before = self._grid, self._current
        begin = (self._first_round + self._elapsed) % self._propagator.case.rounds
        least = _RARE * grid.max(before * self._alive)
        while True:
            rounds = range(begin, begin + min(self._stretch, most))
            after = self._propagator.forward(before.copy(), rounds)
            left = math.ldexp(grid.max(after.block * self._alive), after.exponent)
            if left >= least or len(rounds) == 1:
                break
            self._stretch = len(rounds) // 2
        if left * math.sqrt(_RARE) >= least:
            self._stretch = min(2 * self._stretch, self._longest)
        self._current, self._exponent = after.block, self._exponent + after.exponent
        return rounds

    def observe(self) -> list[float]:
        """The log of survival, the absorbed mass, the survivors' means, and each end's mass."""
        grid, whole = self._grid, self._settled + self._in_top_units(self._current)
        masks = [self._alive, ~self._alive, *self._ends]
        sums = sum_over_ranks(grid.comm, [whole[mask].sum() for mask in masks])
        # The total is 1 but for rounding, which drifts over very many rounds.
        total = sums[0] + sums[1]
        absorbed, *ended = (sums[1:] / total).tolist()
        survivors = self._current * self._alive
        if not (mass := grid.sum(survivors)):
            return [-math.inf, absorbed, *[math.nan] * len(grid.sizes), *ended]
        if absorbed < 0.5:
            log_survival = math.log1p(-absorbed) + 0.0
        else:
            log_survival = math.log(mass / total) + (self._exponent + TOP_EXPONENT) * math.log(2)
        return [log_survival, absorbed, *grid.means(survivors), *ended]

    def distribution(self) -> Floats:
        whole = self._settled + self._in_top_units(self._current)
        return whole / self._grid.sum(whole)

    def density(self) -> Floats:
        survivors: Floats = self._current * self._alive
        return survivors / (self._grid.sum(survivors) or 1.0)

    def _in_top_units(self, block: Floats) -> Floats:
        # Far below this nothing is left, and ldexp takes only 32-bit exponents.
        return np.ldexp(block, max(self._exponent + TOP_EXPONENT, -4 * TOP_EXPONENT))


def _curve_arrays(case: Process, times: list[int], curves: Floats) -> dict[str, Array]:
    def curve(column: Floats, description: str) -> Array:
        return Array(column, ("time",), "1", description)

    words, (means, ended) = case.wording, np.hsplit(curves[:, 2:], [len(case.axes)])
    arrays = {
        "time": Array(np.array(times), ("time",), "rounds", "time elapsed"),
        "survival_by_time": curve(np.exp(curves[:, 0]), f"chance that {words.not_exited} yet"),
        "log_survival_by_time": curve(curves[:, 0], "natural logarithm of the survival"),
        "absorbed_by_time": curve(curves[:, 1], f"chance that {words.exited}"),
    }
    for axis, mean in zip(case.axes, means.T, strict=True):
        arrays[f"mean_{axis.share}_by_time"] = curve(mean, f"mean of {axis.share} among survivors")
    if not case.absorbs:
        return arrays
    return arrays | {
        "end": Array(np.array(case.ends), ("end",), "", f"name of the {words.end}"),
        "ended_by_time": Array(ended, ("time", "end"), "1", f"chance to have {words.ended} there"),
    }


def _final_values(case: Process, last: Floats) -> dict[str, Any]:
    log_survival, absorbed, *rest = last.tolist()
    means, ended = rest[: len(case.axes)], rest[len(case.axes) :]
    alive = log_survival > -math.inf
    underflows = alive and log_survival < math.log(sys.float_info.min)
    return {
        "survival": None if underflows else math.exp(log_survival),
        "log_survival": log_survival if alive else None,
        "absorbed": absorbed,
        **{
            f"mean_{axis.share}": mean if alive else None
            for axis, mean in zip(case.axes, means, strict=True)
        },
        "end_probabilities": dict(zip(case.ends, ended, strict=True)) if case.absorbs else None,
    }
