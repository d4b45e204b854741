"""How the update rules respond to the payoffs and to w, without mutation."""

import numpy as np
from numpy.typing import ArrayLike

from hpc_floquet.processes.derivatives import BiasDerivatives
from hpc_floquet.processes.game_case.derivatives import ByPayoffs
from hpc_floquet.processes.two_populations.chain import GameChain
from hpc_floquet.runtime.parallel import Floats


class PayoffDerivatives(ByPayoffs, BiasDerivatives):
    """The derivatives by the eight payoffs and by w. Under `local`, Δ_max is held fixed."""

    def __init__(self, chain: GameChain) -> None:
        super().__init__(chain.season)
        self._chain = chain

    def biases(self, rounds: ArrayLike, axis: int, other_shares: Floats) -> Floats:
        rule, payoffs = self._chain.update_rule, self._chain.payoffs(rounds)[:, axis]
        opponents = np.stack([other_shares, 1 - other_shares])
        slopes = rule.slopes(payoffs, opponents)
        assert slopes is not None
        first, second, by_selection = slopes
        biases = np.zeros((len(payoffs), len(self.parameters), len(other_shares)))
        for strategy, slope in enumerate([first, -second]):
            place = 4 * axis + 2 * strategy
            biases[:, place : place + 2] = rule.selection * slope[:, None] * opponents
        biases[:, -1] = by_selection * ((payoffs[:, 0] - payoffs[:, 1]) @ opponents)
        return biases
