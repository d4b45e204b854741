"""How the update rules respond to the payoffs and to w, without mutation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpc_floquet.processes.derivatives import BiasDerivatives, Dataset
from hpc_floquet.processes.seasons import by_row
from hpc_floquet.processes.two_populations.chain import GameChain
from hpc_floquet.processes.two_populations.game import PAYOFF_NAMES
from hpc_floquet.runtime.parallel import Floats


class PayoffDerivatives(BiasDerivatives):
    """The derivatives by the eight payoffs and by w. Under `local`, Δ_max is held fixed."""

    parameters, noun = (*PAYOFF_NAMES, "w"), "payoff"

    def __init__(self, chain: GameChain) -> None:
        self._chain = chain

    @property
    def groups(self) -> list[slice]:
        return [slice(0, 8), slice(8, 9)]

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

    def keys(self, totals: Mapping[str, float | None]) -> dict[str, Any]:
        by_payoff = {name: totals[name] for name in PAYOFF_NAMES}
        return {"sensitivity_w": totals["w"], "sensitivity_payoffs": by_payoff}

    def totals(self, keys: Mapping[str, Any]) -> dict[str, float]:
        return {**keys["sensitivity_payoffs"], "w": keys["sensitivity_w"]}

    def datasets(self, by_round: Floats) -> dict[str, Dataset]:
        by_payoff, by_w = by_round[:, :-1].copy(), by_round[:, -1].copy()
        meaning = "d ln(lifetime) / d payoff in this round"
        return {
            "payoff": (np.array(PAYOFF_NAMES), ("payoff",), "", "name of the payoff"),
            "sensitivity": (by_payoff, ("round", "payoff"), "1", meaning),
            "sensitivity_w_by_round": (by_w, ("round",), "1", "d ln(lifetime) / dw in this round"),
            **by_row.by_table_row(self._chain.season, by_payoff),
        }

    def lines(self, shown: Mapping[str, str]) -> list[str]:
        by_payoff = [f"{name} {shown[name]}" for name in PAYOFF_NAMES]
        return [
            f"d ln(lifetime)/dw = {shown['w']}",
            "d ln(lifetime)/d payoff, for a payoff raised in every round:",
            "  ".join(by_payoff[:4]),
            "  ".join(by_payoff[4:]),
        ]

    def largest_effect(self, datasets: Mapping[str, Any]) -> tuple[str, str, float]:
        return by_row.largest_effect(self._chain.season, PAYOFF_NAMES, datasets)
