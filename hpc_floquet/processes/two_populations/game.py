"""The constant part of a game: its eight payoffs, the names of its players, and the named games."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from hpc_floquet.processes import values
from hpc_floquet.runtime.errors import InputError

# In the order of a flattened [population, own strategy, opponent's strategy] array.
PAYOFF_NAMES = ("a11", "a12", "a21", "a22", "b11", "b12", "b21", "b22")
_NAME_KEYS = ("populations", "strategies_a", "strategies_b")
GAME_KEYS = ("a", "b", "name", *_NAME_KEYS)


def _paper() -> dict[str, Any]:
    return {
        "a": [[1, -1], [-1, 1]],
        "b": [[-1, 1], [1, -1]],
        "populations": ["males", "females"],
    }


def _dawkins(benefit: float, rearing_cost: float, courtship_cost: float) -> dict[str, Any]:
    shared = benefit - rearing_cost / 2
    return {
        "a": [[shared - courtship_cost, shared], [0, benefit]],
        "b": [[shared - courtship_cost, 0], [shared, benefit - rearing_cost]],
        "populations": ["males", "females"],
        "strategies_a": ["faithful", "philanderer"],
        "strategies_b": ["coy", "fast"],
    }


def _hawk_dove(value: float, cost: float) -> dict[str, Any]:
    return _symmetric([[(value - cost) / 2, value], [0, value / 2]], ["hawk", "dove"])


def _coordination(reward_1: float, reward_2: float) -> dict[str, Any]:
    return _symmetric([[reward_1, 0], [0, reward_2]], ["convention 1", "convention 2"])


def _symmetric(matrix: list[list[float]], strategies: list[str]) -> dict[str, Any]:
    return {"a": matrix, "b": matrix, "strategies_a": strategies, "strategies_b": strategies}


# Each named game with the defaults of its parameters.
_NAMED: dict[str, tuple[Callable[..., dict[str, Any]], dict[str, float]]] = {
    "paper": (_paper, {}),
    "dawkins": (_dawkins, {"benefit": 15, "rearing_cost": 20, "courtship_cost": 3}),
    "hawk-dove": (_hawk_dove, {"value": 2, "cost": 4}),
    "coordination": (_coordination, {"reward_1": 1, "reward_2": 1}),
}


@dataclass(frozen=True)
class Game:
    """`payoffs` follows PAYOFF_NAMES, with None for a matrix that is left to the table."""

    payoffs: tuple[float | None, ...]
    populations: tuple[str, str]
    strategies: tuple[tuple[str, str], tuple[str, str]]

    @classmethod
    def from_dict(cls, section: object) -> Game:
        if isinstance(section, Mapping) and "name" in section:
            section = _expand_name(section)
        given = values.keys(section, "[game]", GAME_KEYS)
        numbered = ("strategy 1", "strategy 2")
        return cls(
            _matrix(given.get("a"), "a") + _matrix(given.get("b"), "b"),
            _two_names(given, "populations", ("A", "B")),
            (
                _two_names(given, "strategies_a", numbered),
                _two_names(given, "strategies_b", numbered),
            ),
        )

    def to_dict(self) -> dict[str, Any]:
        section: dict[str, Any] = {
            letter: [list(self.payoffs[at : at + 2]), list(self.payoffs[at + 2 : at + 4])]
            for letter, at in (("a", 0), ("b", 4))
            if self.payoffs[at] is not None
        }
        names = map(list, (self.populations, *self.strategies))
        return section | dict(zip(_NAME_KEYS, names, strict=True))


def _expand_name(section: Mapping[str, Any]) -> dict[str, Any]:
    name = values.choice(section["name"], "The game's name", tuple(_NAMED))
    if "a" in section or "b" in section:
        raise InputError("The game has both a name and matrices. Keep the name, or a and b.")
    build, defaults = _NAMED[name]
    given = values.keys(section, f"the game '{name}'", ("name", *defaults, *_NAME_KEYS))
    parameters = {key: values.number(given.get(key, defaults[key]), key) for key in defaults}
    return build(**parameters) | {key: given[key] for key in _NAME_KEYS if key in given}


def _matrix(value: object, letter: str) -> tuple[float | None, ...]:
    if value is None:
        return (None,) * 4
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
