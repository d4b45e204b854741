"""`reproduce`: the paper's figures, with the data behind them."""

import argparse
import time

from hpc_floquet.cli import console, ending


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="DIR", default="figures", help="the folder (default: figures)")
    add("--quick", action="store_true", help="use smaller sizes, and finish within a minute")
    add(
        "--beyond",
        action="store_true",
        help="draw the figures past the paper instead: sizes up to 1000, and period doubling",
    )
    add("--force", action="store_true", help="draw anew, and replace data that does not belong")
    add("--json", action="store_true", help="print the files' names as JSON")


def run(arguments: argparse.Namespace) -> int:
    from hpc_floquet.runtime.parallel import communicator
    from hpc_floquet.studies.reproduce import reproduce

    began = time.perf_counter()
    options = {name: getattr(arguments, name) for name in ("quick", "beyond", "force")}
    paths = [str(path) for path in reproduce(arguments.output, progress=True, **options)]
    if arguments.json:
        # As in a sweep, what differs between the cases is null.
        common = dict.fromkeys(("size_a", "size_b", "rounds_per_period"))
        effort = {"ranks": communicator().size, "seconds": time.perf_counter() - began}
        console.show_json({"kind": "reproduce", **common, **effort, "files": paths})
    else:
        console.show("\n".join(paths))
    return ending.DONE
