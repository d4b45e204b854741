"""How the update rules respond to the payoffs and to w, without mutation.

Payoffs and w act on a population's step only through one number, its bias towards strategy 1:

    Moran rules      bias = log(c₁/c₂)   d up = (1 − z)·p₁p₂·d bias   d down = −z·p₁p₂·d bias
    pairwise rules   bias = c₁ = 1 − c₂  d up = z(1 − z)·d bias       d down = −d up

Here c₁ and c₂ are the weights of `model.rules`, and p₁ = z·c₁/D and p₂ = (1 − z)·c₂/D are the
chances that the parent plays either strategy.
"""

import numpy as np

from hpc_floquet.processes.two_populations.chain import GameChain
from hpc_floquet.processes.two_populations.rules import Rule
from hpc_floquet.runtime.parallel import Floats


def bias_derivatives(rule: Rule, payoffs: Floats, other_share: Floats) -> Floats:
    """[..., 5, n]: by the payoffs 11, 12, 21, 22 and by w, at n shares of the opponent.

    `payoffs` is [..., 2, 2]. Under `local`, Δ_max is held fixed.
    """
    opponents = np.stack([other_share, 1 - other_share])
    w = rule.selection
    advantage = (payoffs[..., 0, :] - payoffs[..., 1, :]) @ opponents
    # The bias moves by w·(first·dπ₁ − second·dπ₂) + by_selection·advantage·dw.
    slopes = rule.slopes(payoffs, opponents)
    assert slopes is not None
    first, second, by_selection = slopes
    by_payoff = [w * slope * share for slope in (first, -second) for share in opponents]
    return np.stack([*by_payoff, by_selection * advantage], axis=-2)


class PayoffDerivatives:
    """The derivatives by the eight payoffs and by w."""

    def __init__(self, chain: GameChain) -> None:
        self._chain = chain
