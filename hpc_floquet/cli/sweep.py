"""`sweep`: many cases, with one table."""

from __future__ import annotations

import argparse
import os
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any

from hpc_floquet.cli import console, ending, solve
from hpc_floquet.cli.cases import add_case_arguments, read_case
from hpc_floquet.cli.computing import given
from hpc_floquet.cli.parsing import number, whole_number
from hpc_floquet.cli.sweep_options import JOBS, add_job_options, job_options, settings_of
from hpc_floquet.runtime.errors import InputError, NotConvergedError

if TYPE_CHECKING:
    from hpc_floquet.processes.process import Process
    from hpc_floquet.results.result import Result
    from hpc_floquet.results.sweep import SweepResult

_MOST_STAND_INS = 200


def add_vary_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--vary",
        action="append",
        metavar="NAME=VALUES",
        help="a list such as N=50,100, or first:last:count, or first:last:count:log. NAME is any "
        "parameter of the case: in a game N, w, f, M, period, mutation, rule, a payoff, w_A, "
        "wave1.phase, table.amplitude, game, or a named game's own. A sweep also varies options, "
        "such as start_round=0,10, start_round=all (each label of the table), duration or seed. "
        "Repeat it for every combination",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("more", nargs="*", metavar="CASE", help="more cases, to compare with it")
    group = parser.add_argument_group("sweep")
    add_vary_option(group)
    add = group.add_argument
    add(
        "--points",
        metavar="FILE",
        help="a CSV file with the names of --vary on top, and a row for each point",
    )
    add("--job", choices=JOBS, help="what to compute at each point (default: solve)")
    add(
        "--ranks-per-point",
        type=whole_number,
        metavar="P",
        help="the size of the groups that solve points side by side (default: by the point)",
    )
    add(
        "--checkpoint-interval",
        type=number,
        metavar="SECONDS",
        help="time between checkpoints inside a point (default: 300)",
    )
    add_job_options(parser)
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="DIR", help="the sweep's folder (default: named after the sweep)")
    add("--force", action="store_true", help="delete a different sweep that the folder holds")
    add("--json", action="store_true", help="print the counts and the table as JSON")


def run(arguments: argparse.Namespace) -> int:
    from hpc_floquet.runtime.parallel import communicator, on_root
    from hpc_floquet.studies.sweep import sweep

    case, source = on_root(communicator(), lambda: _read_cases(arguments))
    job = arguments.job or (source.kind if source and source.kind in JOBS else "solve")
    options: dict[str, Any] = {}
    if source is not None and source.kind == job:
        options = {name: v for name, v in source.settings.items() if name in settings_of(job)}
    options |= job_options(arguments, job)
    vary, points, output = arguments.vary or [], arguments.points, arguments.output
    if output is None:
        output = on_root(communicator(), lambda: _default_folder(job, case, vary, options, points))
    options |= given(arguments, ("points", "ranks_per_point", "checkpoint_interval"))
    try:
        result = sweep(case, vary, output, job=job, force=arguments.force, progress=True, **options)
    except NotConvergedError as miss:
        _report(miss.result, arguments)
        raise
    _report(result, arguments)
    return ending.DONE


def _read_cases(arguments: argparse.Namespace) -> tuple[Any, Result | None]:
    """The one case or the several by name, and the result file that the first came from."""
    from hpc_floquet.studies.sweep_inputs import case_names

    if not arguments.more:
        return read_varied_case(arguments)
    paths, cases, sources = [arguments.case, *arguments.more], {}, []
    for name, path in zip(case_names(paths), paths, strict=True):
        try:
            cases[name], source = read_varied_case(
                argparse.Namespace(**vars(arguments) | {"case": path})
            )
        except InputError as error:
            raise InputError(str(error) if path in str(error) else f"{path}: {error}") from None
        sources.append(source)
    return cases, sources[0]


def read_varied_case(arguments: argparse.Namespace) -> tuple[Process, Result | None]:
    """Like read_case, but a value that is varied anyway cannot make the case invalid."""
    from hpc_floquet.processes.families import default_process
    from hpc_floquet.results.sweep_points import points_of
    from hpc_floquet.studies.vary import read_vary

    try:
        return read_case(arguments)
    except InputError:
        axes = {}
        with suppress(InputError):
            axes = read_vary(arguments.vary or [], default_process())
        for point in islice(points_of(axes), _MOST_STAND_INS):
            flags = {name: point[name] for name in point.keys() & {"N", "w", "f"}}
            if not flags:
                break
            with suppress(InputError):
                return read_case(argparse.Namespace(**vars(arguments) | flags))
        raise


def _default_folder(
    job: str, case: Any, vary: list[str], options: dict[str, Any], points: str | None
) -> str:
    """The same for a rerun with more values or other limits, which then extends the folder."""
    from hpc_floquet.cli.output import digest, with_any_digest
    from hpc_floquet.storage.sweep_folder import SweepFolder
    from hpc_floquet.studies.sweep_definition import SweepDefinition

    wanted = SweepDefinition.checked(job, case, vary, options, points)
    front = "-".join(["sweep", *sorted(wanted.varied)]).replace(os.sep, "-")[:100]
    stored = wanted.manifest().get("cases") or wanted.case.to_dict()
    # Release 0.1.0 named the folder after the options as typed, so one sweep may have several.
    typed = {name: value for name, value in options.items() if name not in solve.LIMITS}
    released, name = (
        f"{front}-{digest([job, stored, each])}" for each in (typed, wanted.unusual_options())
    )
    for folder in released, name:
        if os.path.lexists(folder):
            return folder
    for folder in with_any_digest(front):
        with suppress(InputError):
            found = SweepFolder(folder).manifest()
            related = not wanted.cases or wanted.cases.keys() & found.get("cases", {})
            if related and wanted.difference(found) is None:
                return folder
    return name


def _report(result: SweepResult, arguments: argparse.Namespace) -> None:
    console.show(result.to_json() if arguments.json else result.summary())
    if pending := result.counts()["pending"]:
        console.tell(
            f"Other jobs are at work on {pending} of the points. The last to finish completes the "
            "table. If one of them dies, run this command again."
        )
