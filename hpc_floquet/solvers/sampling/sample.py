"""`sample`: from the request to the result."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.results.result import Array
from hpc_floquet.results.sample import SampleResult
from hpc_floquet.runtime import memory
from hpc_floquet.runtime.collective import collective
from hpc_floquet.runtime.errors import NotConvergedError
from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.mpi_start import mpi
from hpc_floquet.runtime.parallel import communicator
from hpc_floquet.runtime.progress import Progress
from hpc_floquet.solvers.sampling import islands, trajectories
from hpc_floquet.solvers.sampling.options import SampleOptions
from hpc_floquet.solvers.sampling.rounds import Rounds, table_bytes
from hpc_floquet.solvers.sampling.survey import FEWEST_SURVIVORS, Survey, TooFewLeftError
from hpc_floquet.storage.assembly import assemble

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_ESTIMATES = ("mean_x", "mean_y", "lifetime")
_OTHER_KEYS = (
    "lifetime_at_least",
    "absorptions",
    "survivors",
    "corner_counts",
    "islands",
    "burn_in",
    "duration",
    "reason",
)


@collective
def sample(
    case: Case,
    *,
    method: str = "fleming-viot",
    walkers: int | None = None,
    seed: int = 0,
    burn_in: int | None = None,
    duration: int | None = None,
    snapshots: int = 5,
    start: Sequence[int] | None = None,
    start_round: int = 0,
    comm: Intracomm | None = None,
    gather: bool = True,
    progress: bool = False,
) -> SampleResult:
    """Collective. Simulate the process. One seed gives one answer on any number of ranks.

    method      "fleming-viot" replaces an absorbed walker by a copy of another; "preconditioned"
                keeps the survivors of uniform starts; "trajectories" records single paths.
    walkers     40,000 by default, or one trajectory.
    burn_in     Rounds played before measuring. By default, until the start is forgotten, or
                10·N² for "preconditioned".
    duration    Rounds to measure over, rounded up to whole periods; or a trajectory's longest time.
    snapshots   The number of phases at which the density and the means are taken.
    start       The counts (i, j) that trajectories leave from, just before round `start_round`.

    Raises NotConvergedError, which carries the result, if the errors cannot be trusted.
    """
    began = time.perf_counter()
    comm = communicator(comm)
    settings = {
        "method": method,
        "walkers": walkers,
        "seed": seed,
        "burn_in": burn_in,
        "duration": duration,
        "snapshots": snapshots,
        "start": start,
        "start_round": start_round,
    }
    request = SampleOptions.checked(case, **settings)
    grid = case.grid(comm, whole=True)
    keys: dict[str, Any] = dict.fromkeys(
        [*(name + end for name in _ESTIMATES for end in ("", "_stderr")), *_OTHER_KEYS]
    )
    work = _trajectories if request.method == "trajectories" else _survey
    found, arrays = work(case, request, grid, progress)
    keys |= found | {"method": request.method, "walkers": request.walkers, "seed": request.seed}
    result = assemble(
        SampleResult,
        case=case,
        grid=grid,
        values=keys | {"converged": keys["reason"] is None},
        arrays=arrays,
        settings=settings,
        seconds=time.perf_counter() - began,
        gather=gather,
    )
    if keys["reason"] is not None:
        raise NotConvergedError(keys["reason"], result)
    return result


def _trajectories(
    case: Case, request: SampleOptions, grid: Grid, show: bool
) -> tuple[dict[str, Any], dict[str, Array]]:
    assert request.start is not None and request.duration is not None
    needed = table_bytes(case) + trajectories.bytes_needed(request.walkers)
    memory.require(grid.comm, needed, f"Following {request.walkers:,} paths", "Lower `walkers`.")
    with Progress(grid.comm, "sample", "rounds", request.duration, enabled=show) as progress:
        rounds = Rounds(case, grid.comm, progress, request.walkers, request.start_round)
        return trajectories.follow(
            rounds,
            request.walkers,
            request.seed,
            request.start,
            request.start_round,
            request.duration,
        )


def _survey(
    case: Case, request: SampleOptions, grid: Grid, show: bool
) -> tuple[dict[str, Any], dict[str, Array]]:
    _require_memory(case, request, grid.comm)
    pictures = min(request.snapshots, case.rounds)
    stops = [k * case.rounds // pictures for k in range(pictures)]
    resample = request.method == "fleming-viot"
    with Progress(grid.comm, "sample", "rounds", enabled=show) as progress:
        rounds = Rounds(case, grid.comm, progress, request.walkers)
        survey = Survey(islands.Islands(rounds, request.walkers, request.seed, resample), stops)
        try:
            survey.burn_in(request.burn_in)
            survey.measure(request.duration)
        except TooFewLeftError:
            return _counts(survey) | {"reason": _too_few(survey, request)}, {}

    means, errors = survey.means()
    keys = _counts(survey) | survey.lifetime() | {"reason": survey.doubt()}
    arrays = _densities(survey, grid)
    for population, name in enumerate(("mean_x", "mean_y")):
        mean, error = means[:, population], errors[:, population]
        keys |= {name: float(mean[0]), f"{name}_stderr": float(error[0])}
        arrays[f"{name}_by_phase"] = Array(mean, ("phase",), "1", f"mean of {name[-1]}")
        arrays[f"{name}_by_phase_stderr"] = Array(error, ("phase",), "1", "its standard error")
    return keys, arrays


def _require_memory(case: Case, request: SampleOptions, comm: Intracomm) -> None:
    count = islands.island_count(request.walkers)
    each = math.ceil(request.walkers / count)
    own = math.ceil(count / comm.size) * each
    pictures = min(request.snapshots, case.rounds)
    # The counts of the whole grid, and this rank's share as densities, gathered in the end.
    cells = (3 * pictures + 2) * (case.size_a + 1) * (case.size_b + 1)
    walking = own * islands.BYTES_PER_WALKER + each * islands.WORK_BYTES_PER_WALKER
    memory.require(
        comm,
        table_bytes(case) + 8 * cells + walking,
        f"Sampling with {request.walkers:,} walkers and {pictures:,} snapshots",
        "Lower `walkers`, or use more nodes."
        if walking > 8 * cells
        else "Lower `snapshots` or N, or use fewer ranks on each node.",
    )


def _counts(survey: Survey) -> dict[str, Any]:
    return {
        "survivors": int(survey.now.alive.sum()),
        "islands": survey.islands.count,
        "burn_in": survey.now.time if survey.burn_in_rounds is None else survey.burn_in_rounds,
        "duration": survey.duration,
    }


def _densities(survey: Survey, grid: Grid) -> dict[str, Array]:
    for counts in survey.histogram:
        grid.comm.Allreduce(mpi().IN_PLACE, counts)
    totals = survey.histogram.sum(axis=(1, 2), keepdims=True)
    pictures = survey.histogram[:, grid.rows.start : grid.rows.stop] / totals
    stops = np.array(survey.snapshot_rounds)
    return {
        "density": Array(pictures[0], ("i", "j"), "probability", "sampled state at phase 0"),
        "snapshots": Array(pictures, ("phase", "i", "j"), "probability", "sampled state by phase"),
        "phase": Array(stops / survey.case.rounds, ("phase",), "periods", "phase of a snapshot"),
        "snapshot_round": Array(stops, ("phase",), "rounds", "the round that follows a snapshot"),
    }


def _too_few(survey: Survey, request: SampleOptions) -> str:
    now = survey.now
    if survey.islands.resample:
        return (
            f"All walkers of an island were absorbed in one round, before round {now.time:,}, so"
            " none was left to copy. Raise `walkers`, or use solve."
        )
    assert request.burn_in is not None
    planned = request.burn_in + (request.duration or survey.cycle)
    left = int(now.alive.sum())
    decades = math.log10(request.walkers / max(left, 1)) * max(1, planned / now.time)
    return (
        f"Too few walkers survive: {left:,} of {request.walkers:,} were left after {now.time:,}"
        f" rounds, and an estimate needs {FEWEST_SURVIVORS} after {max(planned, now.time):,}. That"
        f" takes roughly 1e{math.ceil(decades + math.log10(FEWEST_SURVIVORS))} walkers or more. Use"
        " `method='fleming-viot'`, which loses none, or shorten `burn_in`, or raise `walkers`."
    )
