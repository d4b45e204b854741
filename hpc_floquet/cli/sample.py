"""`sample`: stochastic simulation."""

import argparse

from hpc_floquet.cli.cases import add_case_arguments
from hpc_floquet.cli.computing import add_output_arguments, compute
from hpc_floquet.cli.parsing import exact_number, number_or_label, start, whole_number

SETTINGS = (
    "method",
    "walkers",
    "seed",
    "burn_in",
    "duration",
    "snapshots",
    "start",
    "start_round",
    "start_time",
    "start_environment",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add = parser.add_argument_group("sampling").add_argument
    add(
        "--method",
        choices=("fleming-viot", "preconditioned", "trajectories"),
        help="replace absorbed walkers by copies (the default), keep the survivors of uniform "
        "starts as the paper does, or record single paths",
    )
    add("--walkers", type=whole_number, metavar="K", help="default: 40000, or one trajectory")
    add("--seed", type=whole_number, help="fixes the answer on any number of ranks (default: 0)")
    add(
        "--burn-in",
        type=exact_number,
        metavar="TIME",
        help="rounds, or a model's units of time, played before measuring (default: until the "
        "start is forgotten; 10·N² for preconditioned)",
    )
    add(
        "--duration",
        type=exact_number,
        metavar="TIME",
        help="time to measure over (default: about the burn-in), "
        "or a trajectory's longest time (default: 10·N² rounds in a game)",
    )
    add("--snapshots", type=whole_number, metavar="K", help="phases to keep (default: 5)")
    add(
        "--start",
        type=start,
        metavar="COUNTS",
        help="where trajectories begin, as 3,4 or rock=3,paper=4 (default: the centre)",
    )
    add("--start-round", type=whole_number, metavar="R", help="their first round (default: 0)")
    add("--start-time", type=number_or_label, metavar="T", help="the same in continuous time")
    add(
        "--start-environment",
        metavar="NAME",
        help="their first environment, under random seasons (default: each draws one)",
    )
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpc_floquet.solvers.sampling.sample import sample

    return compute(arguments, sample, SETTINGS)
