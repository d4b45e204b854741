"""`fixation`: which end, and when."""

import argparse

from hpc_floquet.cli.cases import add_case_arguments
from hpc_floquet.cli.computing import add_output_arguments, compute
from hpc_floquet.cli.options import (
    START_SETTINGS,
    add_checkpoint_options,
    add_engine_options,
    add_period_limit,
    add_start_options,
)
from hpc_floquet.cli.parsing import number
from hpc_floquet.cli.solve import LIMITS

SETTINGS = (*START_SETTINGS, "engine", "tol", *LIMITS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add_start_options(parser)
    group = parser.add_argument_group("solver")
    add_engine_options(group)
    group.add_argument(
        "--tol",
        type=number,
        help="bound on the relative error of every probability and time (default: 1e-9)",
    )
    add_period_limit(group)
    add_checkpoint_options(parser)
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpc_floquet.solvers.fixation.solve import fixation

    return compute(arguments, fixation, SETTINGS, LIMITS)
