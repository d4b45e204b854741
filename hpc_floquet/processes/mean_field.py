"""What a process may tell of its limit of large counts."""

from typing import Protocol


class MeanField(Protocol):
    """The rates of change of the shares, in continuous time."""
