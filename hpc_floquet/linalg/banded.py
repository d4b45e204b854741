"""Elimination in a chain whose states lie along a line, in time and memory linear in its length.

As in `elimination` (Grassmann, Taksar and Heyman 1985), a pivot is the sum of what leaves a state,
so nothing is subtracted and every entry of an answer keeps its digits. The numbers are wide: a
chance of 1e-100000 is as good as any other.
"""

import numpy as np

from hpc_floquet.linalg.wide import ONE, ZERO, Wide, number, over, plus, times
from hpc_floquet.runtime.compiled import compiled
from hpc_floquet.runtime.grid import Mask
from hpc_floquet.runtime.parallel import Floats


class BandedChain:
    """`flows[k, band + j]` is the rate from state k to k + j, and `exits[k]` that of absorption.

    The middle column is ignored. In each set of states that nothing leaves, one is made to absorb
    at rate 1, and marked in `closed`.
    """

    def __init__(self, flows: Floats, exits: Floats) -> None:
        self._flows, self._exits = flows, exits
        self._factors = np.empty(flows.shape, complex)
        self.closed = np.zeros(len(exits), bool)
        self.shift(ZERO)

    def shift(self, growth: complex) -> bool:
        """Eliminate anew, with mass growing at this wide rate. False unless it still dies out."""
        return bool(_eliminate(self._flows, self._exits, growth, self._factors, self.closed))

    def total(self, rewards: Wide) -> Wide:
        """The expected sum of `rewards`, each a rate, until absorption, by starting state."""
        totals = rewards.copy()
        _substitute(self._factors, totals)
        return totals

    def occupation(self, start: Wide) -> Wide:
        """The expected time in each state until absorption, for the mass `start`."""
        totals = start.copy()
        _substitute_transposed(self._factors, totals)
        return totals


@compiled
def _eliminate(flows: Floats, exits: Floats, growth: complex, factors: Wide, closed: Mask) -> bool:
    """Leaves the pivots in the middle column, and right of it the chances of the next jump."""
    count, band = len(flows), flows.shape[1] // 2
    leaving, loss = np.empty(count, np.complex128), complex(-growth.real, growth.imag)
    for k in range(-band, count):
        if k + band < count:
            leaving[k + band] = plus(number(exits[k + band], 0.0), loss)
            for j in range(2 * band + 1):
                factors[k + band, j] = number(flows[k + band, j], 0.0)
        if k < 0:
            continue
        pivot = leaving[k]
        for j in range(1, band + 1):
            pivot = plus(pivot, factors[k, band + j])
        if pivot.real <= 0:
            if growth.real:
                return False
            pivot = leaving[k] = ONE
            closed[k] = True
        factors[k, band], lost = pivot, over(leaving[k], pivot)
        for j in range(1, band + 1):
            factors[k, band + j] = over(factors[k, band + j], pivot)
        for i in range(1, min(band + 1, count - k)):
            arriving = factors[k + i, band - i]
            if arriving.real:
                leaving[k + i] = plus(leaving[k + i], times(arriving, lost))
                for j in range(1, band + 1):
                    if j != i:
                        onward = times(arriving, factors[k, band + j])
                        factors[k + i, band - i + j] = plus(factors[k + i, band - i + j], onward)
    return True


@compiled
def _substitute(factors: Wide, totals: Wide) -> None:
    count, band = len(factors), factors.shape[1] // 2
    for k in range(count):
        for j in range(1, min(band, k) + 1):
            totals[k] = plus(totals[k], times(factors[k, band - j], totals[k - j]))
        totals[k] = over(totals[k], factors[k, band])
    for k in range(count - 1, -1, -1):
        for j in range(1, min(band + 1, count - k)):
            totals[k] = plus(totals[k], times(factors[k, band + j], totals[k + j]))


@compiled
def _substitute_transposed(factors: Wide, totals: Wide) -> None:
    count, band = len(factors), factors.shape[1] // 2
    for k in range(count):
        for j in range(1, min(band, k) + 1):
            totals[k] = plus(totals[k], times(factors[k - j, band + j], totals[k - j]))
    for k in range(count - 1, -1, -1):
        for j in range(1, min(band + 1, count - k)):
            totals[k] = plus(totals[k], times(factors[k + j, band - j], totals[k + j]))
        totals[k] = over(totals[k], factors[k, band])
