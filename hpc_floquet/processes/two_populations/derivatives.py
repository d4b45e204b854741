"""How the update rules respond to the payoffs and to w, without mutation."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpc_floquet.processes.derivatives import BiasDerivatives, Dataset
from hpc_floquet.processes.two_populations.chain import GameChain
from hpc_floquet.processes.two_populations.game import PAYOFF_NAMES
from hpc_floquet.runtime.parallel import Floats

# A season without a table is cut into this many parts, to say which matters most.
_PARTS = 12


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
            **self._by_table_row(by_payoff),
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
        rounds, table = self._chain.rounds, self._chain.season.table
        if "sensitivity_by_row" in datasets:
            effects = datasets["sensitivity_by_row"]
            unnamed = "table row " * (table is None or table.labels is None)
            places = [f" in {unnamed}{row}" for row in datasets["table_row"]]
        else:
            count = min(_PARTS, rounds)
            starts = np.arange(count + 1) * rounds // count
            effects = np.add.reduceat(datasets["sensitivity"], starts[:-1])
            places = [
                f" in round {first}" if end == first + 1 else f" in rounds {first} to {end - 1}"
                for first, end in pairwise(starts)
            ]
        part, payoff = np.unravel_index(np.abs(effects).argmax(), effects.shape)
        return PAYOFF_NAMES[payoff], places[part] * (rounds > 1), float(effects[part, payoff])

    def _by_table_row(self, by_payoff: Floats) -> dict[str, Dataset]:
        """The derivatives by the table's own entries, each of which acts on many rounds."""
        rounds, season = self._chain.rounds, self._chain.season
        if (table := season.table) is None or table.sampled:
            return {}
        row, remainder = np.divmod(np.arange(rounds) * len(table), rounds)
        onward = remainder[:, None] / rounds * (season.interpolate == "linear")
        by_row = np.zeros((len(table), len(PAYOFF_NAMES)))
        np.add.at(by_row, row, (1 - onward) * by_payoff)
        np.add.at(by_row, (row + 1) % len(table), onward * by_payoff)
        labels = np.array(table.labels or range(1, len(table) + 1))
        meaning = "d ln(lifetime) / d payoff in this row"
        return {
            "table_row": (labels, ("table_row",), "", "row of the season's table"),
            "sensitivity_by_row": (by_row, ("table_row", "payoff"), "1", meaning),
        }
