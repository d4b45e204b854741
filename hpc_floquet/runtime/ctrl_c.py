"""Putting Ctrl-C off until the work is at a safe place.

Raised wherever it lands, a KeyboardInterrupt is swallowed by the callbacks of Numba and h5py,
leaves libraries half imported, and parts one rank from the others.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hpc_floquet.runtime.errors import FloquetError

# A launcher may deliver one key press twice.
SAME_PRESS_SECONDS = 0.5


class Presses:
    """A handler for SIGINT. The first press is noted and sets `request`; a second one raises."""

    def __init__(self, request: threading.Event | None) -> None:
        self._request = request
        self._first_at: float | None = None

    def __bool__(self) -> bool:
        return self._first_at is not None

    def __call__(self, number: int, frame: Any) -> None:
        if self._first_at is None:
            self._first_at = time.monotonic()
            if self._request is not None:
                self._request.set()
        elif time.monotonic() - self._first_at > SAME_PRESS_SECONDS:
            raise KeyboardInterrupt


@contextmanager
def deferred(request: threading.Event | None = None) -> Iterator[Presses]:
    """After Ctrl-C, raise KeyboardInterrupt when the body ends, however it ends.

    `request` is set meanwhile, for a body that can end early. A caller's own handler stays.
    """
    presses = Presses(request)
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield presses
        return
    interruption = KeyboardInterrupt()
    try:
        signal.signal(signal.SIGINT, presses)
        yield presses
    except FloquetError as error:
        # It says whether a checkpoint was saved.
        interruption.add_note(str(error))
        raise
    finally:
        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        finally:
            if presses and request is not None:
                request.clear()
        if presses:
            raise interruption from None
