"""The errors that callers may catch. A collective call raises each of them on every rank."""

from typing import Any


class FloquetError(Exception):
    """A failure whose message is meant for the user."""


class InputError(FloquetError, ValueError):
    """The request cannot be carried out. The message names the cause and the remedy."""


class NotConvergedError(FloquetError):
    """The answer missed its tolerance. `result` holds what was computed."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class StoppedError(FloquetError):
    """The work ended early on request. Its checkpoint, if it has one, is up to date."""
