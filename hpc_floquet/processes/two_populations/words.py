"""A case in words, so that a transposed matrix is noticed."""

from __future__ import annotations

import itertools

from hpc_floquet.processes.two_populations.chain import GameChain
from hpc_floquet.processes.two_populations.game import PAYOFF_NAMES, Game
from hpc_floquet.processes.two_populations.season import Season
from hpc_floquet.processes.two_populations.wave import Wave
from hpc_floquet.processes.wording import Wording


class GameWording(Wording):
    """A game speaks of populations, strategies and corners."""

    def __init__(self, chain: GameChain) -> None:
        self._chain = chain


def describe_payoffs(case: GameChain) -> str:
    populations, strategies = case.game.populations, case.game.strategies
    meetings = [
        f"{populations[side]} playing {strategies[side][own]} against"
        f" {populations[1 - side]} playing {strategies[1 - side][other]}:"
        for side, own, other in itertools.product(range(2), repeat=3)
    ]
    width = max(map(len, meetings))
    return "\n".join(
        f"{name}  {meeting:<{width}} {_amount(case.game, case.season, name)}"
        for name, meeting in zip(PAYOFF_NAMES, meetings, strict=True)
    )


def describe_corner(game: Game, corner: str) -> str:
    # A count of N means that everyone plays the first strategy.
    return ", ".join(
        f"{population} all {strategies['N0'.index(count)]}"
        for population, strategies, count in zip(
            game.populations, game.strategies, corner, strict=True
        )
    )


def _amount(game: Game, season: Season, name: str) -> str:
    if season.table is not None and name in season.table.names:
        column = season.table.columns[season.table.names.index(name)]
        origin = "a function" if season.table.sampled else f"{len(column)} table rows"
        text = f"{column.min():.6g} to {column.max():.6g} ({origin}, {season.interpolate})"
    else:
        text = f"{game.payoffs[PAYOFF_NAMES.index(name)]:.6g}"
    return text + "".join(
        _term(wave) for wave in season.waves if name in wave.payoffs and wave.amplitude
    )


def _term(wave: Wave) -> str:
    cycles = "m/M" if wave.harmonic == 1 else f"{wave.harmonic} m/M"
    if wave.phase:
        cycles = f"({cycles}{_signed(float(wave.phase))})"
    return f"{_signed(wave.amplitude)} {wave.shape}(2 pi {cycles})"


def _signed(value: float) -> str:
    return f" {'-' if value < 0 else '+'} {abs(value):.6g}"
