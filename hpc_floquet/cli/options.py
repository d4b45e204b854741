"""Options that several commands share. Each is None unless it is given."""

import argparse

from hpc_floquet.cli.parsing import counts, number, whole_number


def add_start_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("start").add_argument
    add(
        "--start",
        type=counts,
        metavar="I,J",
        help="one count for each axis: in a game, the players of A and of B who begin on "
        "strategy 1; edges are allowed (required)",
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
        metavar="SIZE",
        help="what a rank of the assembled engine may spend on matrices, such as 2GB",
    )


def add_period_limit(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--max-periods",
        type=whole_number,
        metavar="K",
        help="give up, with exit code 3, after K periods (default: depends on the case)",
    )


def add_checkpoint_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("checkpoints").add_argument
    add(
        "--checkpoint",
        metavar="FILE",
        help="save the work here, at intervals and on SIGUSR1, SIGTERM or SIGHUP, to resume from",
    )
    add(
        "--checkpoint-interval",
        type=number,
        metavar="SECONDS",
        help="time between checkpoints (default: 300)",
    )
