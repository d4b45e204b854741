"""The leading eigenvector of a few wells that exchange mass at very different, tiny rates.

Decimals give the range that such rates need, and no step subtracts.
"""

from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

WIDE = Context(prec=40, Emin=MIN_EMIN, Emax=MAX_EMAX)
Decimals = NDArray[Any]

_NEVER_ZERO = Decimal("1e-2000")
_SETTLED = Decimal("1e-18")
_MOST_SQUARINGS = 120


def leading_weights(flows: Decimals, losses: Decimals) -> Decimals:
    """The weights, with sum 1, that a step leaves in proportion. Call it within the context WIDE.

    `flows[j, k]` is the share of well k that goes to well j ≠ k, and `losses[k]` the share lost.
    """
    power = _expected_visits(flows, losses - losses.min() + _NEVER_ZERO)
    for _ in range(_MOST_SQUARINGS):
        power /= power.sum()
        weights = power.sum(axis=1)
        if (abs(power - np.outer(weights, power.sum(axis=0))) <= _SETTLED * power).all():
            break
        power = power @ power
    return weights


def _expected_visits(flows: Decimals, losses: Decimals) -> Decimals:
    """Steps spent in well j after a start in well k, by folding the last well into the others."""
    last = len(losses) - 1
    stay = 1 / (losses[last] + flows[:last, last].sum())
    if not last:
        return np.array([[stay]])
    onward, inward = flows[:last, last] * stay, flows[last, :last]
    others = _expected_visits(
        flows[:last, :last] + np.outer(onward, inward),
        losses[:last] + inward * (losses[last] * stay),
    )
    visits = np.vstack([others, stay * (inward @ others)])
    visits = np.column_stack([visits, visits @ onward])
    visits[last, last] += stay
    return visits
