"""Running Python in new processes, alone or under the MPI launcher."""

import argparse
import json
import os
import shlex
import subprocess
import sys
import time
from typing import Any


def counts(text: str) -> list[int]:
    numbers = sorted({int(word) for word in text.split(",")})
    if numbers[0] < 1:
        raise ValueError(text)
    return numbers


def add_rank_options(flags: argparse.ArgumentParser) -> None:
    flags.add_argument("--ranks", type=counts, default=[1, 2], help="rank counts (default: 1,2)")
    flags.add_argument("--launcher", default="mpirun", help="given -n P (default: %(default)s)")


def python(*words: object, ranks: int | None = None, launcher: str = "") -> tuple[str, float]:
    """The standard output and the wall time of `python WORDS…`."""
    prefix = [] if ranks is None else [*shlex.split(launcher), "-n", str(ranks)]
    command = [*prefix, sys.executable, *map(str, words)]
    environment = {"OMP_NUM_THREADS": "1"} | dict(os.environ)
    began = time.perf_counter()
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, env=environment
    )
    if done.returncode:
        sys.exit(f"{shlex.join(command)} failed:\n{done.stderr}")
    return done.stdout, time.perf_counter() - began


def last_json(output: str) -> Any:
    return json.loads(output.splitlines()[-1])
