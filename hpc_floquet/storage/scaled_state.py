"""A run of rounds: what was asked of the propagator, and what came of it."""

from dataclasses import dataclass
from typing import NamedTuple

from hpc_floquet.runtime.parallel import Floats


class Call(NamedTuple):
    """Everything but the input that decides the outcome of a run of rounds."""

    rounds: range
    transposed: bool = False
    record: bool = False
    edge: float = 0.0
    observed: bool = False


# Calls of no rounds, which keep a guess. Any guess serves, so the kept one is taken as it is.
FIRST_GUESS, GUESS = Call(range(1, 1)), Call(range(2, 2))


@dataclass
class ScaledState:
    """A run of rounds, finished or under way. The same on every rank, but for `block`."""

    block: Floats
    # The true state is block·2^exponent.
    exponent: int = 0
    rounds_done: int = 0
    # The mass absorbed so far, in the units of the block that was handed in.
    absorbed: float = 0.0
    # When recording, a row a round: the chance of each of the exits given survival so far, the
    # means of the shares before the round, and any integrals. With an observer, what it saw.
    history: Floats | None = None
