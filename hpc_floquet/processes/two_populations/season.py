"""How the payoffs change over a period."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.processes import values
from hpc_floquet.processes.two_populations.game import PAYOFF_NAMES, Game
from hpc_floquet.processes.two_populations.table import Table
from hpc_floquet.processes.two_populations.wave import Wave
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

MOST_ROUNDS = 10_000_000
MOST_WAVES = 1000
# Checking a case may evaluate every wave in every round, and has to end within seconds.
MOST_WAVE_ROUNDS = 100_000_000


@dataclass(frozen=True, eq=False)
class Season:
    """`rounds` is M. `period` is None unless M follows the size."""

    rounds: int
    period: Fraction | None
    table: Table | None
    interpolate: str
    waves: tuple[Wave, ...]

    @classmethod
    def make(
        cls, larger_size: int, period: Any, rounds: Any, table: Any, interpolate: Any, waves: Any
    ) -> Season:
        if not isinstance(waves, list | tuple):
            raise InputError(
                "The waves must be a list. In a case file, start each with [[season.wave]],"
                " in double brackets."
            )
        if period is not None and rounds is not None:
            raise InputError("Both period and rounds (M) are given. Keep one of them.")
        if period is not None:
            period = values.exact(period, "The period")
            rounds = _rounds_in(period, larger_size)
        elif rounds is not None:
            rounds = values.whole(rounds, "The number of rounds M", 1, MOST_ROUNDS)
        elif table is not None or waves:
            raise InputError("The season has no length. Give period (in generations) or rounds.")
        else:
            rounds = 1
        most_waves = min(MOST_WAVES, MOST_WAVE_ROUNDS // rounds)
        if len(waves) > most_waves:
            raise InputError(
                f"A season of {rounds:,} rounds may have {most_waves:,} waves at most, not"
                f" {len(waves):,}. Give their sum as a table."
            )
        interpolate = values.choice(interpolate, "interpolate", ("step", "linear"))
        waves = tuple(Wave.from_dict(wave, f"wave {k}") for k, wave in enumerate(waves, 1))
        table = None if table is None else Table.make(table, rounds)
        return cls(rounds, period, table, interpolate, waves)

    @property
    def replaced(self) -> tuple[str, ...]:
        """The payoffs that the table gives in place of the game."""
        return () if self.table is None else self.table.names

    def label_at(self, m: int) -> str | None:
        """The label of the table's row that round m falls in, if the rows have labels."""
        if self.table is None or self.table.labels is None:
            return None
        return self.table.labels[int(m) * len(self.table) // self.rounds]

    def payoffs(self, game: Game, rounds: NDArray[np.int64]) -> Floats:
        """The payoffs [name, round] for `rounds` in 0 … M−1."""
        payoffs = np.empty((len(PAYOFF_NAMES), len(rounds)))
        payoffs[:] = np.array([entry or 0.0 for entry in game.payoffs])[:, None]
        if self.table is not None:
            places = [PAYOFF_NAMES.index(name) for name in self.table.names]
            payoffs[places] = self.table.at(rounds, self.rounds, self.interpolate)
        for wave in self.waves:
            term = wave.at(rounds, self.rounds)
            for name in wave.payoffs:
                payoffs[PAYOFF_NAMES.index(name)] += term
        return payoffs


def _rounds_in(period: Fraction, larger_size: int) -> int:
    rounds = math.floor(period * larger_size + Fraction(1, 2))
    if period <= 0:
        raise InputError(f"The period must be positive, not {float(period):g}.")
    if not 1 <= rounds <= MOST_ROUNDS:
        raise InputError(
            f"A period of {float(period):g} generations at size {larger_size:,} has {rounds:.9g}"
            f" rounds, but M must be from 1 to {MOST_ROUNDS:,}."
            f" {'Lengthen' if rounds < 1 else 'Shorten'} the period."
        )
    return rounds
