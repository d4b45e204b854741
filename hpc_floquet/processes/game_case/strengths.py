"""The ranges of the selection strength and of the mutation rate.

`strongest` gives the largest w under each rule, by the rule's name.
"""

from collections.abc import Mapping
from decimal import ROUND_FLOOR, Context, Decimal

import numpy as np

from hpc_floquet.processes import values
from hpc_floquet.processes.seasons.season import Constants, Season
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

# Waves that cancel a constant, as in 0.3 − 0.1 − 0.2, may miss by this share of the largest value.
_ROUNDING = 1e-14


def selection(value: object, rule: str, strongest: Mapping[str, float], name: str = "w") -> float:
    w = values.number(value, f"The selection strength {name}")
    if w < 0:
        raise InputError(f"The selection strength {name} must be 0 or more, not {w:g}.")
    if w > strongest[rule]:
        others = (f'"{other}"' for other, limit in strongest.items() if w <= limit)
        raise InputError(
            f"The selection strength {name} must be from 0 to {strongest[rule]:g} under the"
            f" {rule} rule, not {w:.15g}. Lower it, or use the rule {' or '.join(others)}."
        )
    return w


def mutation(value: object, name: str = "") -> float:
    subject = f"The mutation rate {name}".strip()
    rate = values.number(value, subject)
    if not 0 <= rate < 1:
        raise InputError(f"{subject} must be at least 0 and below 1, not {rate:.15g}.")
    return rate


def below(bound: float, strictly: bool) -> str:
    """`bound` rounded down to six digits; the nudge keeps rounding from deciding a tie."""
    nudged = bound * (1 - 1e-9 if strictly else 1 + 1e-15)
    return f"{float(Context(6, ROUND_FLOOR).plus(Decimal(nudged))):g}"


def divisible(gap: float) -> float:
    """Δ_max, checked."""
    if 0 < gap < 1e-300:
        raise InputError(
            f"The payoffs differ by {gap:g} at most, which the local rule cannot divide by."
            " Scale them up: under this rule a common factor changes nothing."
        )
    return gap


def in_range(strengths: Floats, highest: float = np.inf) -> Floats:
    """The values of a season, with those that pass a limit by rounding alone put on it."""
    return strengths.clip(0.0, highest)


def seasonal_ranges(
    season: Season, constants: Constants, rule: str, strongest: Mapping[str, float]
) -> dict[str, tuple[float, float]]:
    """The least and the largest value of each of `constants`, checked in every round.

    Those whose names start with w are selection strengths, and the others mutation rates.
    """
    ranges = {}
    for name, constant in constants.items():
        if name not in season.varied:
            ranges[name] = (constant or 0.0, constant or 0.0)
            continue
        by_round = np.concatenate([part[0] for _, part in season.chunks({name: constant})])
        slack = _ROUNDING * np.abs(by_round).max()
        nearest = in_range(by_round, strongest[rule] if name.startswith("w") else np.inf)
        by_round = np.where(np.abs(by_round - nearest) <= slack, nearest, by_round)
        for m in by_round.argmin(), by_round.argmax():
            try:
                if name.startswith("w"):
                    selection(by_round[m], rule, strongest, name)
                else:
                    mutation(by_round[m])
            except InputError as error:
                label = f" ({season.label_at(int(m))})" if season.label_at(int(m)) else ""
                raise InputError(
                    f"The season takes {name} out of its range in round {m}{label}: change its"
                    f" constant, its waves or its column. {error}"
                ) from None
        ranges[name] = (float(by_round.min()), float(by_round.max()))
    return ranges
