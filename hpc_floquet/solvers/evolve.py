# mypy: ignore-errors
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
from hpc_floquet.processes.process import require_process
from hpc_floquet.processes.two_populations.boundary import CORNERS
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.results.evolve import EvolveResult
from hpc_floquet.results.result import Array
from hpc_floquet.runtime import memory
from hpc_floquet.runtime.collective import collective
from hpc_floquet.runtime.parallel import Floats, communicator, sum_over_ranks
from hpc_floquet.runtime.progress import Progress
from hpc_floquet.solvers.start import MOST_ROUNDS, Start, corner_masks
from hpc_floquet.storage.assembly import assemble

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_MOST_INTERVALS = 1000
_MOST_SNAPSHOTS = 10_000
_WORKING_BLOCKS = 10
# A round keeps at least (1 − 1/N)² of the survivors, so these cost them at most 80 decades.
_GENERATIONS_PER_STRETCH = 64
# Survivors get a scale of their own once they are this rare.
_RARE = 1e-100


@collective
def evolve(
    case: Case,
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
    """Collective. Play `duration` rounds from `start` = (i, j), beginning with `start_round`.

    The result holds the distribution at the end and at `snapshots` equally spaced times, and the
    survival, the means and the fixed mass as curves.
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
    cells = grid.most_states
    needed = (2 * len(shots) + _WORKING_BLOCKS) * cells + gather * (len(shots) + 2) * grid.states
    needed = 8 * needed + chosen.bytes_per_rank(case, grid.comm.size, memory_budget)
    remedy = "Ask for fewer snapshots, lower N or any `memory_budget`, or use more nodes."
    memory.require(grid.comm, needed, "This evolve run", remedy)

    pictures, observed = np.empty((len(shots), *grid.shape)), {}
    places = {elapsed: k for k, elapsed in enumerate(shots)}
    with (
        Progress(grid.comm, "evolve", total=duration / case.rounds, enabled=progress) as display,
        Propagator(chosen(case, grid, memory_budget), display) as propagator,
    ):
        process = _Process(propagator, origin)
        for elapsed in sorted({*times, *shots}):
            process.advance_to(elapsed)
            observed[elapsed] = process.observe()
            if elapsed in places:
                pictures[places[elapsed]] = process.distribution()

    curves = np.array([observed[elapsed] for elapsed in times])
    arrays = {
        "distribution": Array(pictures[-1], ("i", "j"), "1", "chance of each state at the end"),
        "density": Array(process.density(), ("i", "j"), "1", "the same, given survival"),
        "snapshot_time": Array(np.array(shots), ("snapshot_time",), "rounds", "time elapsed"),
        "snapshots": Array(pictures, ("snapshot_time", "i", "j"), "1", "chance of each state"),
        **_curve_arrays(case, times, curves),
    }
    return assemble(
        EvolveResult,
        case=case,
        grid=grid,
        values={
            **_final_values(case, curves[-1]),
            **origin.as_values(),
            "duration": duration,
            "engine": chosen.name,
        },
        arrays=arrays,
        settings={
            "start": [origin.i, origin.j],
            "duration": duration,
            "start_round": int(start_round),
            "snapshots": snapshots,
            "engine": engine,
            "memory_budget": memory_budget,
        },
        seconds=time.perf_counter() - began,
        gather=gather,
    )


class _Process:
    """The distribution as `_current`·2^`_exponent` + `_settled`/TOP. Every method is collective.

    When survivors become rare, the mass on the boundary moves to `_settled`, and they are scaled
    up again. So they never underflow, and until then one block serves for both.
    """

    def __init__(self, propagator: Propagator, start: Start) -> None:
        self._propagator, self._grid = propagator, propagator.grid
        self._first_round, self._elapsed = start.round, 0
        self._current, self._exponent = TOP * self._grid.at((start.i, start.j)), -TOP_EXPONENT
        self._settled = np.zeros(self._grid.shape)
        self._alive = self._grid.live
        self._corners = corner_masks(self._grid)
        self._edges = ~(self._alive | np.any(self._corners, axis=0))
        self._settled_moves = False

    def advance_to(self, elapsed: int) -> None:
        grid = self._grid
        stretch = _GENERATIONS_PER_STRETCH * min(grid.sizes[0], grid.sizes[1])
        for first in range(self._elapsed, elapsed, stretch):
            begin = (self._first_round + first) % self._propagator.case.rounds
            rounds = range(begin, begin + min(stretch, elapsed - first))
            self._exponent += self._propagator.forward(self._current, rounds).exponent
            if self._settled_moves:
                self._propagator.engine.forward(self._settled, rounds)
                self._settled_moves = grid.max(self._settled[self._edges]) > sys.float_info.min
            if 0 < grid.max(self._current[self._alive]) < _RARE * TOP:
                self._settled += self._in_top_units(self._current * ~self._alive)
                self._current *= self._alive
                self._exponent += raise_to_top(grid, self._current)
                self._settled_moves = True
        self._elapsed = elapsed

    def observe(self) -> list[float]:
        """The log of survival, the absorbed mass, the survivors' means, and each corner's mass."""
        grid, whole = self._grid, self._settled + self._in_top_units(self._current)
        masks = [self._alive, ~self._alive, *self._corners]
        sums = sum_over_ranks(grid.comm, [whole[mask].sum() for mask in masks])
        # The total is 1 but for rounding, which drifts over very many rounds.
        total = sums[0] + sums[1]
        absorbed, *corners = (sums[1:] / total).tolist()
        survivors = self._current * self._alive
        if not (mass := grid.sum(survivors)):
            return [-math.inf, absorbed, math.nan, math.nan, *corners]
        if absorbed < 0.5:
            log_survival = math.log1p(-absorbed) + 0.0
        else:
            log_survival = math.log(mass / total) + (self._exponent + TOP_EXPONENT) * math.log(2)
        return [log_survival, absorbed, *grid.means(survivors), *corners]

    def distribution(self) -> Floats:
        whole = self._settled + self._in_top_units(self._current)
        return whole / self._grid.sum(whole)

    def density(self) -> Floats:
        survivors: Floats = self._current * self._alive
        return survivors / (self._grid.sum(survivors) or 1.0)

    def _in_top_units(self, block: Floats) -> Floats:
        # Far below this nothing is left, and ldexp takes only 32-bit exponents.
        return np.ldexp(block, max(self._exponent + TOP_EXPONENT, -4 * TOP_EXPONENT))


def _curve_arrays(case: Case, times: list[int], curves: Floats) -> dict[str, Array]:
    def curve(column: Floats, description: str) -> Array:
        return Array(column, ("time",), "1", description)

    arrays = {
        "time": Array(np.array(times), ("time",), "rounds", "time elapsed"),
        "survival_by_time": curve(np.exp(curves[:, 0]), "chance that no strategy is lost yet"),
        "log_survival_by_time": curve(curves[:, 0], "natural logarithm of the survival"),
        "absorbed_by_time": curve(curves[:, 1], "chance that a strategy is lost"),
        "mean_x_by_time": curve(curves[:, 2], "mean of x among survivors"),
        "mean_y_by_time": curve(curves[:, 3], "mean of y among survivors"),
    }
    if case.mutation:
        return arrays
    return arrays | {
        "corner": Array(np.array(CORNERS), ("corner",), "", "corner, with the count i first"),
        "fixed_by_time": Array(curves[:, 4:], ("time", "corner"), "1", "chance to be fixed there"),
    }


def _final_values(case: Case, last: Floats) -> dict[str, Any]:
    log_survival, absorbed, mean_x, mean_y, *corners = last.tolist()
    alive = log_survival > -math.inf
    underflows = alive and log_survival < math.log(sys.float_info.min)
    return {
        "survival": None if underflows else math.exp(log_survival),
        "log_survival": log_survival if alive else None,
        "absorbed": absorbed,
        "mean_x": mean_x if alive else None,
        "mean_y": mean_y if alive else None,
        "corner_probabilities": None if case.mutation else dict(zip(CORNERS, corners, strict=True)),
    }
