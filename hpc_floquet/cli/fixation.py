"""`fixation`: which corner, and when."""

import argparse

from hpc_floquet.cli.cases import add_case_arguments
from hpc_floquet.cli.computing import add_output_arguments, compute
from hpc_floquet.cli.parsing import byte_count, number, pair, whole_number
from hpc_floquet.cli.solve import LIMITS, add_checkpoint_options

SETTINGS = ("start", "start_round", "engine", "tol", *LIMITS)


def add_start_options(parser: argparse.ArgumentParser) -> None:
    """Each is None unless it is given."""
    add = parser.add_argument_group("start").add_argument
    add(
        "--start",
        type=pair,
        metavar="I,J",
        help="how many players of A and of B begin on strategy 1; edges are allowed (required)",
    )
    add(
        "--start-round",
        type=whole_number,
        metavar="R",
        help="the round of the period that is played first (default: 0)",
    )


def add_engine_options(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--engine",
        choices=("auto", "stencil", "assembled"),
        help="the compiled stencil, or stored PETSc matrices (default: auto, the stencil)",
    )
    group.add_argument(
        "--memory-budget",
        type=byte_count,
        metavar="SIZE",
        help="what a rank of the assembled engine may spend on matrices, such as 2GB",
    )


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
    group.add_argument(
        "--max-periods",
        type=whole_number,
        metavar="K",
        help="give up, with exit code 3, after K periods (default: depends on the case)",
    )
    add_checkpoint_options(parser)
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpc_floquet.solvers.fixation.solve import fixation

    return compute(arguments, fixation, SETTINGS, LIMITS)
