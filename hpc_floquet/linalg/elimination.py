"""Expected totals in a small absorbing chain, by the elimination of Grassmann, Taksar and Heyman.

Each pivot is the sum of what leaves a state, never 1 minus what stays. Nothing is subtracted, so
every answer is accurate in relative terms however long the chain lives.
"""

import numpy as np

from hpc_floquet.engines.stencil.simd import flush_subnormals, restore_mode
from hpc_floquet.runtime.compiled import compiled
from hpc_floquet.runtime.parallel import Floats


class SmallChain:
    """`flows[k, l]` is the chance of a step from k to l, and `exits[k]` that of absorption.

    The diagonal is ignored. A state that nothing leaves gives inf or NaN.
    """

    def __init__(self, flows: Floats, exits: Floats) -> None:
        self._factors = np.array(flows, order="C")
        _eliminate(self._factors, np.array(exits))

    def total(self, rewards: Floats) -> Floats:
        """The expected sum of `rewards` over all steps until absorption, by starting state."""
        totals = np.array(rewards)
        _substitute(self._factors, totals)
        return totals


@compiled
def _eliminate(flows: Floats, exits: Floats) -> None:
    mode = flush_subnormals()
    for k in range(len(flows)):
        onward = flows[k, k + 1 :]
        pivot = flows[k, k] = exits[k] + onward.sum()
        onward /= pivot
        for source in range(k + 1, len(flows)):
            arriving, row = flows[source, k], flows[source, k + 1 :]
            if arriving != 0:
                exits[source] += arriving * (exits[k] / pivot)
                for target in range(len(row)):
                    row[target] += arriving * onward[target]
    restore_mode(mode)


@compiled
def _substitute(factors: Floats, totals: Floats) -> None:
    count = len(totals)
    for k in range(count):
        for other in range(k):
            totals[k] += factors[k, other] * totals[other]
        totals[k] /= factors[k, k]
    for k in range(count - 1, -1, -1):
        for other in range(k + 1, count):
            totals[k] += factors[k, other] * totals[other]
