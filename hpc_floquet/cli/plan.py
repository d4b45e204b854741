"""`plan`: the time and memory to expect, without solving."""

import argparse

from hpc_floquet.cli import console, ending, solve
from hpc_floquet.cli.cases import add_case_arguments
from hpc_floquet.cli.computing import add_printing_arguments, given
from hpc_floquet.cli.parsing import whole_number
from hpc_floquet.cli.sweep import add_vary_option, read_varied_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    group = parser.add_argument_group("plan")
    add = group.add_argument
    add("--ranks", type=whole_number, metavar="P", help="the ranks to plan for (default: 1)")
    add(
        "--machine",
        metavar="FILE",
        help="the machine.json of benchmarks/scaling.py (default: time the kernel here)",
    )
    add_vary_option(group)
    solve.add_solve_options(parser)
    add_printing_arguments(parser.add_argument_group("output"))


def run(arguments: argparse.Namespace) -> int:
    from hpc_floquet.studies.plan import plan

    case, source = read_varied_case(arguments)
    stored = source.settings if source is not None and source.kind == "solve" else {}
    options = {name: stored[name] for name in solve.SETTINGS if name in stored}
    options |= given(arguments, ("ranks", "machine", *solve.SETTINGS))
    result = plan(case, vary=arguments.vary, **options)
    console.show(result.to_json() if arguments.json else result.summary(arguments.payoffs))
    return ending.DONE
