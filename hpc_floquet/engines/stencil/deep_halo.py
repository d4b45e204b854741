"""What the two stencil engines share: several rounds between two messages."""

import time
from collections.abc import Callable

from hpc_floquet.engines.engine import Engine


class DeepHaloEngine(Engine):
    """With a halo `_depth` rows deep, a rank plays that many rounds between two messages."""

    name, cells_per_slice = "stencil", 400_000_000
    _depth: int
    # Whether one rank holds every row.
    _alone: bool

    def _between_messages(self, rounds: range, backwards: bool) -> list[range]:
        return [rounds] if self._alone else pieces(rounds, self._depth, backwards)

    def _communicate(self, send: Callable[[int], None], depth: int) -> None:
        if not self._alone:
            began = time.perf_counter()
            send(depth)
            self.message_seconds += time.perf_counter() - began


def pieces(rounds: range, length: int, backwards: bool) -> list[range]:
    found = [rounds[start : start + length] for start in range(0, len(rounds), length)]
    return found[::-1] if backwards else found
