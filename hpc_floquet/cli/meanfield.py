"""`meanfield`: the replicator equations, or the rate equations of a model."""

import argparse

from hpc_floquet.cli.cases import add_case_arguments
from hpc_floquet.cli.computing import add_output_arguments, compute
from hpc_floquet.cli.parsing import number, start

SETTINGS = ("start", "generations")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add = parser.add_argument_group("trajectory").add_argument
    add(
        "--start",
        type=start,
        metavar="X,Y",
        help="its shares at phase 0, in order or by name, or a model's counts, as S=70,I=3 "
        "(default: the shares 0.75,0.5; for three strategies 0.5,0.3)",
    )
    add(
        "--generations",
        "--duration",
        type=number,
        metavar="T",
        help="its length, in generations of the larger population (default: at most 200), or "
        "in a model's unit of time",
    )
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpc_floquet.solvers.meanfield.meanfield import meanfield

    return compute(arguments, meanfield, SETTINGS)
