"""The constant part of a game within one population: its matrix and its strategies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from hpc_floquet.processes import named_games, values
from hpc_floquet.processes.seasons.season import Constants
from hpc_floquet.runtime.errors import InputError

GAME_KEYS = ("a", "name", "strategies")
_KEYS_OF_TWO = ("b", "populations", "strategies_a", "strategies_b")


@dataclass(frozen=True)
class SymmetricGame:
    """`payoffs` runs a11, a12, …, with None throughout if the matrix is left to the table."""

    payoffs: Constants
    strategies: tuple[str, ...]
    # The name of a named game, with all its parameters.
    named: Mapping[str, Any] | None = field(default=None, compare=False)

    @classmethod
    def from_dict(cls, section: object) -> SymmetricGame:
        named = None
        for key in _KEYS_OF_TWO:
            if isinstance(section, Mapping) and key in section:
                raise InputError(
                    f"The game has '{key}', which is for two populations. One population has the"
                    " matrix a and strategies: remove that key, or remove single = true."
                )
        if isinstance(section, Mapping) and "name" in section:
            game, named = named_games.expanded(section, ["strategies"])
            if "b" in game:
                raise InputError(
                    f"The game '{named['name']}' is played between two populations. Remove"
                    ' single = true, or name a symmetric game such as "hawk-dove".'
                )
            section = game | {key: section[key] for key in section if key == "strategies"}
        given = values.keys(section, "[game]", GAME_KEYS)
        if given.keys().isdisjoint(("a", "strategies")):
            raise InputError("The case has no game. Give its matrix a, or its name.")
        rows = _rows(given["a"]) if "a" in given else []
        strategies = _strategies(given.get("strategies"), len(rows))
        payoffs = {}
        for s, t in product(range(len(strategies)), repeat=2):
            name = f"a{s + 1}{t + 1}"
            payoffs[name] = values.number(rows[s][t], f"The payoff {name}") if rows else None
        return cls(payoffs, strategies, named)

    def to_dict(self) -> dict[str, Any]:
        section: dict[str, Any] = {"strategies": list(self.strategies)}
        if None not in (entries := list(self.payoffs.values())):
            section["a"] = np.array(entries).reshape(len(self.strategies), -1).tolist()
        return section


def _listed(value: object) -> list[Any] | None:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return list(value) if isinstance(value, list | tuple) else None


def _rows(matrix: object) -> list[list[Any]]:
    rows = [_listed(row) or [] for row in _listed(matrix) or ()]
    if not rows or any(len(row) != len(rows) for row in rows):
        raise InputError(
            "The matrix a must be square, as in [[a11, a12], [a21, a22]], with a row for each"
            f" strategy, not {values.shown(matrix)}."
        )
    if len(rows) not in (2, 3):
        raise InputError(
            f"The matrix a is {len(rows)}×{len(rows)}, but one population can have two or three"
            " strategies. Give a 2×2 or 3×3 matrix."
        )
    return rows


def _strategies(given: object, count: int) -> tuple[str, ...]:
    if given is None and count:
        return tuple(f"s{k + 1}" for k in range(count))
    names = _listed(given)
    if names is None or len(names) not in ((count,) if count else (2, 3)):
        raise InputError(
            f"strategies must list {count or '2 or 3'} names, one for each row of the matrix a,"
            f" not {values.shown(given)}."
        )
    for at, name in enumerate(names):
        if values.label(name, "A name in strategies") in names[:at]:
            raise InputError(f"strategies has the name {values.shown(name)} twice. Rename one.")
    return tuple(names)
