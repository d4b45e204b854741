"""Derivatives by round, gathered by the rows of the season's table or by parts of the period."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from hpc_floquet.processes.derivatives import Dataset
from hpc_floquet.processes.seasons.season import Season
from hpc_floquet.runtime.parallel import Floats

# A season without a table is cut into this many parts, to say which matters most.
_PARTS = 12


def by_table_row(season: Season, by_round: Floats) -> dict[str, Dataset]:
    """The derivatives by the table's own entries, from those [round, payoff]."""
    if (table := season.table) is None or table.sampled:
        return {}
    row, onward = table.rows_of(np.arange(season.rounds), season.rounds)
    onward = onward[:, None] * (season.interpolate == "linear")
    by_row = np.zeros((len(table), by_round.shape[1]))
    np.add.at(by_row, row, (1 - onward) * by_round)
    np.add.at(by_row, (row + 1) % len(table), onward * by_round)
    labels = np.array(table.labels or range(1, len(table) + 1))
    meaning = "d ln(lifetime) / d payoff in this row"
    return {
        "table_row": (labels, ("table_row",), "", "row of the season's table"),
        "sensitivity_by_row": (by_row, ("table_row", "payoff"), "1", meaning),
    }


def largest_effect(
    season: Season, payoffs: Sequence[str], datasets: Mapping[str, Any]
) -> tuple[str, str, float]:
    """As `Derivatives.largest_effect`, from `by_table_row` or the dataset `sensitivity`."""
    rounds, table = season.rounds, season.table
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
    return payoffs[payoff], places[part] * (rounds > 1), float(effects[part, payoff])
