"""Numba compilation with a disk cache that many ranks can share."""

import fcntl
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numba


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call.

    Numba does not notice when a cached caller in another file goes stale: after editing such a
    function, touch its callers' files.
    """
    return numba.njit(function, error_model="numpy", forceinline=True)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code between runs."""
    try:
        dispatcher: Any = numba.njit(function, error_model="numpy", cache=True)
    except RuntimeError:  # Numba found no writable folder for its cache.
        return numba.njit(function, error_model="numpy")
    lock_path = Path(dispatcher.stats.cache_path) / f"{function.__name__}.lock"
    compile_unlocked = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        # Numba updates its index without a lock, so ranks that compile at once could mix it up.
        with ExitStack() as stack:
            with suppress(OSError):  # Some cluster file systems have no locks.
                fcntl.flock(stack.enter_context(lock_path.open("a")), fcntl.LOCK_EX)
            return compile_unlocked(signature)

    dispatcher.compile = compile_in_turn
    return dispatcher
