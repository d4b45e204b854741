"""`fixation`: which end a process reaches, and when."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_floquet.engines.choice import checked_budget, engine_for
from hpc_floquet.engines.propagator import PeriodLimitError, Propagator
from hpc_floquet.engines.shell import require_petsc_fits
from hpc_floquet.linalg import recycling
from hpc_floquet.linalg.leading_vector import OUT_OF_PERIODS
from hpc_floquet.linalg.vectors import ROUNDING_LIMIT
from hpc_floquet.processes import values
from hpc_floquet.processes.process import Process, require_process
from hpc_floquet.results.arrays import Array
from hpc_floquet.results.fixation import FixationResult
from hpc_floquet.runtime.collective import collective
from hpc_floquet.runtime.errors import InputError, NotConvergedError
from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.parallel import Floats, communicator
from hpc_floquet.runtime.progress import Progress
from hpc_floquet.solvers.fixation.boundary import boundary_bytes
from hpc_floquet.solvers.fixation.boundary_chains import find_chains
from hpc_floquet.solvers.fixation.maps import LONGEST_TIME, Maps, TooLongError
from hpc_floquet.solvers.fixation.stroboscopic import periods_per_step
from hpc_floquet.solvers.fixation.wells import MOST_WELLS
from hpc_floquet.solvers.start import MOST_ROUNDS, Start
from hpc_floquet.solvers.whole_grid_memory import require_memory
from hpc_floquet.storage.assembly import assemble
from hpc_floquet.storage.checkpoint import open_checkpoint

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_MOST_STEPS = 5000
_MOST_STARTING_ROUNDS = 120
# The wells and the basis of GMRES, and the maps with their sources.
_BLOCKS = 42 + recycling.STEPS_PER_CYCLE
_BLOCKS_PER_END = 7
# Errors up to this can come from rounding alone.
_ROUNDING = 1e-9

_TOO_LONG = (
    f"a mean time passes {LONGEST_TIME:.0e} rounds, where the flows that decide it underflow. "
    "Lower N or w"
)
_TRAPPED = "no end can be reached from {}, so the mean times do not exist. Use `evolve`"
_UNRESOLVED = (
    "the process lingers in a place that the search for wells missed (it found {found}, and "
    "stops at {most}). Lower N or w, or loosen `tol`"
)


def check_request(
    case: Process, start: object, start_round: object, tol: object, max_periods: object
) -> Start:
    """Raise InputError unless `fixation` can take this request."""
    require_process(case)
    if not case.absorbs:
        raise InputError(
            f"Nothing fixes: {case.wording.never_exits}. Take {case.wording.absorbing_case}, or use"
            " `solve` for the stationary state or `evolve` for finite times."
        )
    checked = Start.checked(case, start, start_round)
    if not 0 < values.number(tol, "The tolerance") < 1:
        raise InputError(f"The tolerance must lie between 0 and 1, such as 1e-9, not {tol}.")
    if max_periods is not None:
        values.whole(max_periods, "The limit on periods", 1, MOST_ROUNDS)
    case.check_boundary()
    return checked


@collective
def fixation(
    case: Process,
    *,
    start: Sequence[int],
    start_round: int = 0,
    engine: str = "auto",
    tol: float = 1e-9,
    max_periods: int | None = None,
    memory_budget: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 300.0,
    comm: Intracomm | None = None,
    gather: bool = True,
    progress: bool = False,
) -> FixationResult:
    """Collective. The chance of each end and the mean times, from `start`, a count for each axis.

    The process starts just before round `start_round`. The result has maps over all starts
    too, and `tol` bounds the relative error of every entry. A miss raises NotConvergedError,
    which carries the result.
    """
    began = time.perf_counter()
    origin = check_request(case, start, start_round, tol, max_periods)
    chosen, memory_budget = engine_for(case, engine), checked_budget(memory_budget)
    grid = case.grid(communicator(comm), whole=True)
    require_petsc_fits(grid.states)
    chains = find_chains(case, grid)
    blocks = _BLOCKS + _BLOCKS_PER_END * len(case.ends)
    needed = require_memory(
        "This fixation run",
        case,
        grid,
        chosen,
        memory_budget,
        own=lambda states: max(8 * blocks * states, boundary_bytes(chains)),
        gathered=gather * 16 * (len(case.ends) + 1) * grid.states,
    )
    capacity = recycling.affordable_capacity(grid, needed)
    count = min(case.rounds, _MOST_STARTING_ROUNDS)
    rounds = [k * case.rounds // count for k in range(count)]
    by_round = np.full((count, len(case.ends)), math.nan)
    reason = None
    with (
        open_checkpoint(checkpoint, case, grid, checkpoint_interval) as journal,
        Progress(grid.comm, "fixation", enabled=progress) as display,
        Propagator(chosen(case, grid, memory_budget), display, journal) as propagator,
    ):
        propagator.round_limit = case.rounds * (max_periods or _MOST_STEPS * periods_per_step(case))
        maps = Maps(propagator, origin.round)
        try:
            maps.compute(chains, float(tol), capacity)
            by_round = maps.chances_by_round(origin, rounds)
        except PeriodLimitError:
            reason = OUT_OF_PERIODS
        except TooLongError:
            reason = _TOO_LONG
        error = max(maps.probability_error, maps.time_error)
        if not error <= tol and (trapped := maps.trapped_state()) is not None:
            reason = _TRAPPED.format(case.wording.state(trapped))
    if reason is None and not error <= tol:
        unresolved = _UNRESOLVED.format(found=maps.wells, most=MOST_WELLS)
        cause = ROUNDING_LIMIT if error < _ROUNDING else unresolved
        reason = f"the self-check missed the tolerance: {cause}"

    reachable = [not origin.read(grid, cut_off.astype(float)) for cut_off in maps.cut_off]
    arrays = _arrays(case, maps, rounds, by_round, reachable)
    result = assemble(
        FixationResult,
        case=case,
        grid=grid,
        values={
            **_read_start(case, grid, origin, arrays),
            **origin.as_values(case),
            "probability_error": maps.probability_error,
            "time_error": maps.time_error,
            "smallest_probability": maps.smallest_probability,
            "converged": reason is None,
            "reason": reason,
            "periods_applied": propagator.periods_applied,
            "engine": chosen.name,
        },
        arrays=arrays,
        settings={
            "start": list(origin.counts),
            "start_round": int(start_round),
            "engine": engine,
            "tol": float(tol),
            "max_periods": max_periods,
            "memory_budget": memory_budget,
        },
        seconds=time.perf_counter() - began,
        gather=gather,
    )
    if reason is not None:
        raise NotConvergedError(f"Not converged: {reason}.", result)
    return result


def _arrays(
    case: Process, maps: Maps, rounds: list[int], by_round: Floats, reachable: list[bool]
) -> dict[str, Array]:
    states, by_end, words = case.axis_names, ("end", *case.axis_names), case.wording
    end, unit = words.end, f"{case.time_unit}s"
    return {
        "end": Array(np.array(case.ends), ("end",), "", f"name of the {end}"),
        "reachable": Array(reachable, ("end",), "1", "0 if no path leads there from the start"),
        "probability_map": Array(
            maps.probabilities(), by_end, "1", f"chance of the {end}, by start"
        ),
        "time_given_map": Array(
            maps.times_given(), by_end, unit, f"mean time to {words.ending} given the {end}"
        ),
        "time_to_boundary_map": Array(
            maps.time_to_boundary, states, unit, f"mean time until {words.exited}"
        ),
        "time_to_end_map": Array(
            maps.joint_times.sum(axis=0), states, unit, f"mean time to {words.ending}"
        ),
        "round": Array(np.array(rounds), ("round",), "rounds", "round of the start"),
        "probability_by_round": Array(
            by_round, ("round", "end"), "1", f"chance of the {end} from the chosen state"
        ),
    }


def _read_start(
    case: Process, grid: Grid, start: Start, arrays: dict[str, Array]
) -> dict[str, Any]:
    def read(block: Floats) -> float | None:
        value = start.read(grid, block)
        return value if math.isfinite(value) else None

    def by_end(name: str) -> dict[str, float | None]:
        return dict(zip(case.ends, map(read, arrays[name].values), strict=True))

    return {
        "end_probabilities": by_end("probability_map"),
        "time_to_end_given": by_end("time_given_map"),
        "time_to_boundary": read(arrays["time_to_boundary_map"].values),
        "time_to_end": read(arrays["time_to_end_map"].values),
    }
