"""Turning signals into the request to stop, which every rank then meets at the same place."""

import signal
import threading
import time
from typing import Any

_BATCH_SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
# Work that does not look at the request gets this long after Ctrl-C, and is then interrupted.
_PATIENCE_SECONDS = 1.5
_PATIENCE_WITH_CHECKPOINT_SECONDS = 30.0
# A launcher may deliver one key press twice.
_SAME_PRESS_SECONDS = 0.5


class Signals:
    """The handlers of one command. With `checkpointed`, SIGUSR1 and SIGTERM ask it to stop."""

    def __init__(self, checkpointed: bool) -> None:
        self.checkpointed = checkpointed
        self._asked = False
        self._pressed_at: float | None = None
        self._previous: dict[int, Any] = {}

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C was pressed."""
        return self._pressed_at is not None

    def install(self) -> None:
        """Call again after starting a library that may have put in handlers of its own."""
        if threading.current_thread() is not threading.main_thread():
            return
        handlers = dict.fromkeys(_BATCH_SIGNALS if self.checkpointed else (), self._on_batch_signal)
        handlers[signal.SIGINT] = self._on_keyboard
        # The import takes a moment, and a signal that arrives in it must wait and not kill.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, handlers)
        try:
            from hpc_floquet.runtime import stop

            self._request = stop.request
            for number, handler in handlers.items():
                self._previous.setdefault(number, signal.signal(number, handler))
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def disarm(self) -> None:
        """The work is over: nothing is to interrupt the way out."""
        if signal.SIGALRM in self._previous:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def restore(self) -> None:
        self.disarm()
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if self._previous:
            self._request.clear()

    def ignore(self) -> None:
        """Keep a late signal from changing the exit code while the process winds down."""
        self.disarm()
        for number in self._previous:
            signal.signal(number, signal.SIG_IGN)

    def _on_batch_signal(self, number: int, frame: Any) -> None:
        # Setting an event takes a lock, which a handler that this one interrupted may hold.
        if not self._asked:
            self._asked = True
            self._request.set()

    def _on_keyboard(self, number: int, frame: Any) -> None:
        if self._pressed_at is not None:
            if time.monotonic() - self._pressed_at > _SAME_PRESS_SECONDS:
                raise KeyboardInterrupt
            return
        self._pressed_at = time.monotonic()
        self._on_batch_signal(number, frame)
        previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
        self._previous.setdefault(signal.SIGALRM, previous)
        patience = _PATIENCE_WITH_CHECKPOINT_SECONDS if self.checkpointed else _PATIENCE_SECONDS
        # It repeats, because a callback from compiled code may swallow the exception.
        signal.setitimer(signal.ITIMER_REAL, patience, _PATIENCE_SECONDS)
