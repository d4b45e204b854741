"""`meanfield`: the replicator equations."""

import argparse

from hpc_floquet.cli.cases import add_case_arguments
from hpc_floquet.cli.computing import add_output_arguments, compute
from hpc_floquet.cli.parsing import number

SETTINGS = ("start", "generations")


def _shares(text: str) -> tuple[float, ...]:
    return tuple(map(number, text.split(",")))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add = parser.add_argument_group("trajectory").add_argument
    add("--start", type=_shares, metavar="X,Y", help="its shares at phase 0 (default: 0.75,0.5)")
    add(
        "--generations",
        type=number,
        metavar="T",
        help="its length, in generations of the larger population (default: at most 200)",
    )
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpc_floquet.solvers.meanfield.meanfield import meanfield

    return compute(arguments, meanfield, SETTINGS)
