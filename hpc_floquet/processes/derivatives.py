"""What a process tells of its derivatives, for the sensitivities of the lifetime."""

from typing import Protocol


class Derivatives(Protocol):
    """How the chances of a round respond to the parameters."""
