"""How a result holds and shows the derivatives by a game's payoffs and by w."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np

from hpc_floquet.processes.derivatives import Dataset, Derivatives
from hpc_floquet.processes.seasons import by_row
from hpc_floquet.processes.seasons.season import Season
from hpc_floquet.runtime.parallel import Floats


class ByPayoffs(Derivatives):
    """The parameters are the payoffs that `season` knows, and then w."""

    noun = "payoff"
    # Completes "for a payoff raised …".
    raised = "in every round"

    def __init__(self, season: Season) -> None:
        self._season, self._payoffs = season, season.vocabulary.payoffs
        self.parameters = (*self._payoffs, "w")

    @property
    def groups(self) -> list[slice]:
        count = len(self._payoffs)
        return [slice(0, count), slice(count, count + 1)]

    def keys(self, totals: Mapping[str, float | None]) -> dict[str, Any]:
        by_payoff = {name: totals[name] for name in self._payoffs}
        return {"sensitivity_w": totals["w"], "sensitivity_payoffs": by_payoff}

    def totals(self, keys: Mapping[str, Any]) -> dict[str, float]:
        return {**keys["sensitivity_payoffs"], "w": keys["sensitivity_w"]}

    def datasets(self, by_round: Floats) -> dict[str, Dataset]:
        by_payoff, by_w = by_round[:, :-1].copy(), by_round[:, -1].copy()
        meaning = "d ln(lifetime) / d payoff in this round"
        return {
            "payoff": (np.array(self._payoffs), ("payoff",), "", "name of the payoff"),
            "sensitivity": (by_payoff, ("round", "payoff"), "1", meaning),
            "sensitivity_w_by_round": (by_w, ("round",), "1", "d ln(lifetime) / dw in this round"),
            **by_row.by_table_row(self._season, by_payoff),
        }

    def lines(self, shown: Mapping[str, str]) -> list[str]:
        # A line holds one matrix of two, or one row of the only matrix.
        letters = 1 if "b11" in self._payoffs else 2
        lines = groupby(self._payoffs, key=lambda name: name[:letters])
        return [
            f"d ln(lifetime)/dw = {shown['w']}",
            f"d ln(lifetime)/d payoff, for a payoff raised {self.raised}:",
            *("  ".join(f"{name} {shown[name]}" for name in names) for _, names in lines),
        ]

    def largest_effect(self, datasets: Mapping[str, Any]) -> tuple[str, str, float]:
        return by_row.largest_effect(self._season, self._payoffs, datasets)

    def ranking_note(self) -> str:
        return by_row.ranking_note(self._season)
