"""Options that several commands share. Each is None unless it is given."""

import argparse

from hpc_floquet.cli.parsing import number, number_or_label, start, whole_number

START_SETTINGS = ("start", "start_round", "start_time", "start_environment")


def add_start_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("start").add_argument
    add(
        "--start",
        type=start,
        metavar="COUNTS",
        help="the counts in order (3,4) or by name (S=7,I=3), shares of their sizes (0.3,0.5), or "
        "floquet for the Floquet state. Two populations count their players of strategy 1; one "
        "population may leave its last strategy out (required)",
    )
    add(
        "--start-round",
        type=number_or_label,
        metavar="R",
        help="the round of the period that is played first, or a label of the season's table, "
        "such as May (default: 0)",
    )
    add(
        "--start-time",
        type=number_or_label,
        metavar="T",
        help="the same in continuous time, in the model's unit (default: 0)",
    )
    add(
        "--start-environment",
        metavar="NAME",
        help="under random seasons, the first environment (default: drawn from their stationary "
        "distribution)",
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
