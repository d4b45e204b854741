"""The rows that sensitivities add to the summary of `solve`."""

import math
from itertools import pairwise

import numpy as np

from hpc_floquet.results import text
from hpc_floquet.results.result import Result, Row

# A season without a table is cut into this many parts, to say which matters most.
_PARTS = 12
_SHOWN_DIGITS = 6


def sensitivity_rows(result: Result) -> list[Row]:
    error = result.sensitivity_error
    digits = min(_SHOWN_DIGITS, text.supported_digits(error))
    if not digits:
        return [("Sensitivity", "unknown")]
    by_w = _shown(result.sensitivity_w, np.abs(result.sensitivity_w_by_round).sum(), digits)
    size = np.abs(result.sensitivity).sum(axis=0).max()
    totals = [
        f"{name} {_shown(total, size, digits)}"
        for name, total in result.sensitivity_payoffs.items()
    ]
    lines = [
        f"d ln(lifetime)/dw = {by_w}   (relative error {error:.0e})",
        "d ln(lifetime)/d payoff, for a payoff raised in every round:",
        "  ".join(totals[:4]),
        "  ".join(totals[4:]),
    ]
    return [("Sensitivity", "\n".join(lines)), *_leading_rows(result)]


def _shown(value: float, size: float, digits: int) -> str:
    """`value` to the decimals that `digits` of `size` support."""
    if not size:
        return "0"
    decimals = digits - 1 - math.floor(math.log10(size))
    rounded = round(value, decimals) + 0.0
    return f"{rounded:+.{decimals}f}" if 0 <= decimals <= 9 else f"{rounded:+.{digits}g}"


def _leading_rows(result: Result) -> list[Row]:
    rounds = result.case.rounds
    if "sensitivity_by_row" in result.arrays:
        effects = result.sensitivity_by_row
        table = result.case.season.table
        labelled = table is not None and table.labels is not None
        places = [f" in {row}" if labelled else f" in table row {row}" for row in result.table_row]
    else:
        count = min(_PARTS, rounds)
        starts = np.arange(count + 1) * rounds // count
        effects = np.add.reduceat(result.sensitivity, starts[:-1])
        places = [
            f" in round {first}" if end == first + 1 else f" in rounds {first} to {end - 1}"
            for first, end in pairwise(starts)
        ]
    part, payoff = np.unravel_index(np.abs(effects).argmax(), effects.shape)
    effect = effects[part, payoff]
    if not effect:
        return []
    place = places[part] if rounds > 1 else ""
    return [("Matters most", f"{result.payoff[payoff]}{place}: {effect:+.3g} per unit of payoff")]
