"""`estimate`: the lifetime of a population of any size."""

import argparse

from hpc_floquet.cli.cases import add_case_arguments
from hpc_floquet.cli.computing import add_output_arguments, compute

SETTINGS: tuple[str, ...] = ()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpc_floquet.solvers.estimate.estimate import estimate

    return compute(arguments, estimate, SETTINGS)
