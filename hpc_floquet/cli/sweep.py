"""`sweep`: many cases, with one table."""

from __future__ import annotations

import argparse
import os
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any

from hpc_floquet.cli import console, ending, fixation, solve
from hpc_floquet.cli.cases import add_case_arguments, read_case
from hpc_floquet.cli.computing import given
from hpc_floquet.cli.options import add_start_options
from hpc_floquet.cli.parsing import number, whole_number
from hpc_floquet.runtime.errors import InputError, NotConvergedError

if TYPE_CHECKING:
    from hpc_floquet.processes.process import Process
    from hpc_floquet.results.result import Result
    from hpc_floquet.results.sweep import SweepResult

_SETTINGS = {"solve": solve.SETTINGS, "fixation": fixation.SETTINGS}
_MOST_STAND_INS = 200


def add_vary_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--vary",
        action="append",
        metavar="NAME=VALUES",
        help="a list such as N=50,100, or first:last:count, or first:last:count:log; NAME is N, "
        "N_A, N_B, w, f, M, period, mutation, rule, a11 … b22, wave1.amplitude or wave1.phase "
        "in a game, or a parameter of another process. Repeat it for every combination",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    group = parser.add_argument_group("sweep")
    add_vary_option(group)
    add = group.add_argument
    add("--job", choices=tuple(_SETTINGS), help="what to compute at each point (default: solve)")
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
    solve.add_solve_options(parser)
    add_start_options(parser)
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="DIR", help="the sweep's folder (default: named after the sweep)")
    add("--force", action="store_true", help="delete a different sweep that the folder holds")
    add("--json", action="store_true", help="print the counts and the table as JSON")


def run(arguments: argparse.Namespace) -> int:
    from hpc_floquet.runtime.parallel import communicator, on_root
    from hpc_floquet.studies.sweep import sweep

    case, source = on_root(communicator(), lambda: read_varied_case(arguments))
    job = arguments.job or (source.kind if source and source.kind in _SETTINGS else "solve")
    options: dict[str, Any] = {}
    if source is not None and source.kind == job:
        options = {name: v for name, v in source.settings.items() if name in _SETTINGS[job]}
    options |= given(arguments, (*solve.SETTINGS, *fixation.SETTINGS))
    for name in options:
        if name not in _SETTINGS[job]:
            other = next(other for other in _SETTINGS if other != job)
            raise InputError(
                f"--{name.replace('_', '-')} is not an option of {job}. "
                f"Leave it out, or give --job {other}."
            )
    vary, output = arguments.vary or [], arguments.output
    if output is None:
        output = on_root(communicator(), lambda: _default_folder(job, case, vary, options))
    options |= given(arguments, ("ranks_per_point", "checkpoint_interval"))
    try:
        result = sweep(case, vary, output, job=job, force=arguments.force, progress=True, **options)
    except NotConvergedError as miss:
        _report(miss.result, arguments)
        raise
    _report(result, arguments)
    return ending.DONE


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


def _default_folder(job: str, case: Process, vary: list[str], options: dict[str, Any]) -> str:
    """The same for a rerun with more values or other limits, which then extends the folder."""
    from hpc_floquet.cli.output import digest, with_any_digest
    from hpc_floquet.storage.sweep_folder import SweepFolder
    from hpc_floquet.studies.sweep_definition import SweepDefinition

    wanted = SweepDefinition.checked(job, case, vary, options)
    front = "-".join(["sweep", *sorted(wanted.axes)])
    # Release 0.1.0 named the folder after the options as typed, so one sweep may have several.
    typed = {name: value for name, value in options.items() if name not in solve.LIMITS}
    released, name = (
        f"{front}-{digest([job, case.to_dict(), each])}"
        for each in (typed, wanted.unusual_options())
    )
    for folder in released, name:
        if os.path.lexists(folder):
            return folder
    for folder in with_any_digest(front):
        with suppress(InputError):
            if wanted.difference(SweepFolder(folder).manifest()) is None:
                return folder
    return name


def _report(result: SweepResult, arguments: argparse.Namespace) -> None:
    console.show(result.to_json() if arguments.json else result.summary())
    if pending := result.counts()["pending"]:
        console.tell(
            f"Other jobs are at work on {pending} of the points. The last to finish completes the "
            "table. If one of them dies, run this command again."
        )
