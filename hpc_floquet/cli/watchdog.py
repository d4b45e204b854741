"""Ending a command with a diagnosis when one of its steps never returns.

A call that hangs in MPI or PETSc may hold Python's lock, so no thread and no signal handler of
ours would run. Another process prints the diagnosis, and faulthandler's C thread ends this one.
"""

import faulthandler
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from hpc_floquet.cli import console

# It prints the latest texts if no more come in time.
_REPORTER = """
import json, os, select, sys
texts = b""
while select.select([0], [], [], float(sys.argv[1]))[0]:
    if not (more := os.read(0, 1 << 16)):
        sys.exit()
    texts += more
for stream, text in zip((sys.stdout, sys.stderr), json.loads(texts.splitlines()[-1])):
    print(text, file=stream, flush=True)
"""
# A launcher ends everything once one rank has exited, so the diagnosis gets a head start.
_PRINTING_SECONDS = 3.0


@contextmanager
def watchdog(seconds: float) -> Iterator[Callable[[str, str], None]]:
    """Give a function to call before each step, with texts for standard output and error.

    If the step takes longer than `seconds`, the first rank prints them and every rank exits 1.
    """
    with ExitStack() as stack:
        nowhere = stack.enter_context(open(os.devnull, "w"))
        pipe = stack.enter_context(_reporter(seconds)).stdin if console.is_first_rank() else None
        stack.callback(faulthandler.cancel_dump_traceback_later)

        def before_step(output: str, error: str) -> None:
            if pipe is not None:
                with suppress(BrokenPipeError):
                    pipe.write(json.dumps([output, error]).encode() + b"\n")
            grace = _PRINTING_SECONDS * (1 if pipe else 2)
            faulthandler.dump_traceback_later(seconds + grace, file=nowhere, exit=True)

        yield before_step


def _reporter(seconds: float) -> subprocess.Popen[bytes]:
    output = None
    with suppress(OSError):  # With --json, Python's standard output is not descriptor 1.
        output = sys.stdout.fileno()
    return subprocess.Popen(
        [sys.executable, "-I", "-S", "-X", "utf8", "-c", _REPORTER, str(seconds)],
        stdin=subprocess.PIPE,
        stdout=output,
        bufsize=0,
        start_new_session=True,  # Ctrl-C is for the command.
    )
