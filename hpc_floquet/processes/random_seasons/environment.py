"""The [[environment]] sections of a case, and the chain by which they switch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_floquet.processes import values
from hpc_floquet.processes.seasons.season import Season
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

_FEWEST, _MOST = 2, 8


@dataclass(frozen=True)
class Environment:
    """`sets` replaces numbers of the game. `to` has the switches a generation, by their goal."""

    name: str
    sets: Mapping[str, float]
    to: Mapping[str, float]

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, **self.sets, "to": dict(self.to)}


def settable(season: Season) -> list[str]:
    """What an environment may replace: the payoffs, and the strengths of selection."""
    return [name for name in season.vocabulary.names if not name.startswith("mutation")]


def read_environments(sections: object, season: Season) -> tuple[Environment, ...]:
    if not isinstance(sections, list | tuple):
        raise InputError(
            "The environments must be a list. In a case file, start each with [[environment]], in"
            " double brackets."
        )
    if not _FEWEST <= len(sections) <= _MOST:
        remedy = "Add one, or put its payoffs in the game" if len(sections) < 2 else "Merge some"
        raise InputError(
            f"A case may have {_FEWEST} to {_MOST} environments, not {len(sections)}. {remedy}."
        )
    keys, names = ("name", "to", *settable(season)), []
    for k, section in enumerate(sections, 1):
        given = values.keys(section, f"environment {k}", keys, required=("name", "to"))
        if (name := values.label(given["name"], f"The name of environment {k}")) in names:
            raise InputError(f"Two environments are called {values.shown(name)}. Rename one.")
        names.append(name)
    found = tuple(_environment(section, names, season) for section in sections)
    _require_one_class(found, max(season.sizes))
    return found


def _environment(section: Mapping[str, Any], names: Sequence[str], season: Season) -> Environment:
    own, size = section["name"], max(season.sizes)
    where = f"the environment {values.shown(own)}"
    sets = {
        name: values.number(section[name], f"{name} in {where}")
        for name in settable(season)
        if name in section
    }
    for name in season.vocabulary.set_by(*sets):
        if name in season.replaced:
            raise InputError(
                f"Both the season's table and {where} set {name}. Remove it from one of them;"
                " a wave can add to an environment's value."
            )
    others = [name for name in names if name != own]
    given = values.keys(section["to"], f"'to' of {where}", others)
    rates = {
        goal: values.number(given[goal], f"The rate from {own} to {goal}")
        for goal in others
        if goal in given
    }
    if min(rates.values(), default=0) < 0:
        raise InputError(f"A rate of {where} is negative. Give switches a generation, from 0 up.")
    if (total := sum(rates.values())) > size:
        raise InputError(
            f"The rates of {where} add up to {total:g} switches a generation, but a generation has"
            f" only N = {size} rounds. Lower them, or raise N."
        )
    return Environment(own, sets, rates)


def rate_matrix(environments: Sequence[Environment]) -> Floats:
    """[to, from], in switches a generation."""
    return np.array(
        [[each.to.get(goal.name, 0.0) for each in environments] for goal in environments]
    )


def stationary_shares(rates: Floats) -> Floats:
    """By state reduction, which never subtracts (Grassmann, Taksar and Heyman 1985)."""
    rates, shares = rates.copy(), np.ones(len(rates))
    for last in range(len(rates) - 1, 0, -1):
        rates[last, :last] /= rates[:last, last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    for last in range(1, len(rates)):
        shares[last] = rates[last, :last] @ shares[:last]
    return shares / shares.sum()


def _require_one_class(environments: Sequence[Environment], size: int) -> None:
    rates, count = rate_matrix(environments), len(environments)
    leads = np.linalg.matrix_power((rates > 0) + np.eye(count), count) > 0
    if not leads.all():
        goal, origin = (environments[k].name for k in np.argwhere(~leads)[0])
        raise InputError(
            f"No switches lead from the environment {values.shown(origin)} to"
            f" {values.shown(goal)}, but each must be reachable from every other. Add a positive"
            " rate under 'to', or remove an environment."
        )
    if (rates.sum(axis=0) == size).all():
        raise InputError(
            f"Every environment is left in every round, since its rates add up to N = {size}. Lower"
            " them, or give a season that alternates as a table."
        )
