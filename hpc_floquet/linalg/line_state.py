"""The leading eigenvectors of a line, by elimination alone.

Mass that grows at some rate still dies out just if that rate is below the rate of decay, and the
signs of the pivots tell which. So bisection finds the decay to relative accuracy, as the
differential qd transform does (Fernando and Parlett 1994). Just below it, the time spent in each
state after a start at the peak is the right vector, in all its tails.
"""

import math
from typing import NamedTuple

import numpy as np

from hpc_floquet.linalg import wide
from hpc_floquet.linalg.banded import BandedChain
from hpc_floquet.linalg.line import Line
from hpc_floquet.linalg.wide import Wide

# The bisection goes this far below the error that the rounded rates leave anyway.
_MARGIN = 16


class LineState(NamedTuple):
    """The vectors come in pairs. The second is that of a decay which is off by the line's error."""

    decay: complex
    right: tuple[Wide, Wide]
    left: tuple[Wide, Wide]


def leading_state(line: Line) -> LineState | None:
    """None unless there is just one: every live state must lead to every other.

    Where nothing is absorbed, it is enough that all lead to the same closed set.
    """
    live = line.live
    chain = line.chain()
    ones = wide.widened(live.astype(float))

    def point(state: int | np.intp) -> Wide:
        return wide.widened((np.arange(len(live)) == state).astype(float))

    if not line.exits.any():
        if chain.closed.sum() != 1:
            return None
        stationary = chain.occupation(point(chain.closed.argmax()))
        return LineState(wide.ZERO, (stationary, stationary), (ones, ones))
    first = point(live.argmax())
    if not (chain.total(first).real[live].all() and chain.occupation(first).real[live].all()):
        return None

    times = chain.total(ones)
    decay = _decay(chain, complex(times[wide.logarithms(times).argmax()]), line.error / _MARGIN)
    right = left = ones
    for _ in range(2):
        right, left = chain.occupation(right), chain.total(left)
        right = left = point((wide.logarithms(right) + wide.logarithms(left)).argmax())
    found = chain.occupation(right), chain.total(left)
    chain.shift(wide.scaled(decay, 1 - line.error))
    return LineState(decay, (found[0], chain.occupation(right)), (found[1], chain.total(left)))


def _decay(chain: BandedChain, longest: complex, tol: float) -> complex:
    """It is at least 1 over the `longest` mean time. Leaves `chain` shifted by it."""

    def dies_out(factor: float) -> bool:
        return chain.shift(wide.divided(factor, longest))

    # A long life is over at the first try.
    low, high = 1 - tol, 1 + tol
    while not dies_out(low):
        low, high = 1 - 4 * (1 - low), low
    while dies_out(high):
        low, high = high, 2 * high
    while high - low > 3 * tol * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if dies_out(middle) else (low, middle)
    dies_out(low)
    return wide.divided(low, longest)
