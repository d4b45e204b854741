"""The constant part of a game: its eight payoffs, and the names of its players."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpc_floquet.processes import named_games, values
from hpc_floquet.runtime.errors import InputError

# In the order of a flattened [population, own strategy, opponent's strategy] array.
PAYOFF_NAMES = ("a11", "a12", "a21", "a22", "b11", "b12", "b21", "b22")
_NAME_KEYS = ("populations", "strategies_a", "strategies_b")
GAME_KEYS = ("a", "b", "name", *_NAME_KEYS)


@dataclass(frozen=True)
class Game:
    """`payoffs` follows PAYOFF_NAMES, with None for a matrix that is left to the table."""

    payoffs: tuple[float | None, ...]
    populations: tuple[str, str]
    strategies: tuple[tuple[str, str], tuple[str, str]]
    # The name of a named game, with all its parameters.
    named: Mapping[str, Any] | None = field(default=None, compare=False)

    @classmethod
    def from_dict(cls, section: object) -> Game:
        named = None
        if isinstance(section, Mapping) and "name" in section:
            section, named = _expand_name(section)
        if isinstance(section, Mapping) and "strategies" in section:
            raise InputError(
                "The key 'strategies' is for one population. Set single = true, or give"
                " strategies_a and strategies_b."
            )
        given = values.keys(section, "[game]", GAME_KEYS)
        numbered = ("strategy 1", "strategy 2")
        return cls(
            _matrix(given.get("a"), "a") + _matrix(given.get("b"), "b"),
            _two_names(given, "populations", ("A", "B")),
            (
                _two_names(given, "strategies_a", numbered),
                _two_names(given, "strategies_b", numbered),
            ),
            named,
        )

    def to_dict(self) -> dict[str, Any]:
        section: dict[str, Any] = {
            letter: [list(self.payoffs[at : at + 2]), list(self.payoffs[at + 2 : at + 4])]
            for letter, at in (("a", 0), ("b", 4))
            if self.payoffs[at] is not None
        }
        names = map(list, (self.populations, *self.strategies))
        return section | dict(zip(_NAME_KEYS, names, strict=True))


def _expand_name(section: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    game, named = named_games.expanded(section, _NAME_KEYS)
    if "b" not in game:
        names = game["strategies"]
        game = {"a": game["a"], "b": game["a"], "strategies_a": names, "strategies_b": names}
    return game | {key: section[key] for key in _NAME_KEYS if key in section}, named


def _matrix(value: object, letter: str) -> tuple[float | None, ...]:
    if value is None:
        return (None,) * 4
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, list | tuple) and len(value) == 3 and isinstance(value[0], list | tuple):
        raise InputError(
            "Each of two populations has two strategies. For three, set single = true: one"
            " population, with the 3×3 matrix a alone."
        )
    form = f"[[{letter}11, {letter}12], [{letter}21, {letter}22]]"
    return tuple(
        values.number(entry, f"The payoff {letter}{own}{other}")
        for own, row in enumerate(values.pair(value, f"The matrix {letter}", form), 1)
        for other, entry in enumerate(
            values.pair(row, f"Row {own} of the matrix {letter}", "[number, number]"), 1
        )
    )


def _two_names(given: Mapping[str, Any], key: str, default: tuple[str, str]) -> tuple[str, str]:
    first, second = values.pair(given.get(key, default), key, '["first", "second"]')
    names = values.label(first, f"A name in {key}"), values.label(second, f"A name in {key}")
    if first == second:
        raise InputError(f"{key} has the name {values.shown(first)} twice. Give two names.")
    return names
