"""Changing a case by the short names that the command line and sweeps use."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from hpc_floquet.processes import values
from hpc_floquet.processes.process import Parameter
from hpc_floquet.processes.two_populations.chain import GameChain
from hpc_floquet.processes.two_populations.game import PAYOFF_NAMES
from hpc_floquet.processes.two_populations.rules import RULES
from hpc_floquet.runtime.errors import InputError

VARY_NAMES = (
    *("N", "N_A", "N_B", "w", "f", "M", "period", "mutation"),
    *PAYOFF_NAMES,
    *("wave1.amplitude", "wave1.phase"),
)
_KEYWORDS = {"N": "size", "w": "selection", "mutation": "mutation", "rule": "rule"}
_ALIASES = {
    "size": "N",
    "size_a": "N_A",
    "size_b": "N_B",
    "selection": "w",
    "rounds": "M",
    "amplitude": "f",
    "phase": "wave1.phase",
    "mu": "mutation",
    "t": "period",
    "omega": "period",
}
WAVE_FIELD = re.compile(r"wave([1-9][0-9]{0,5})[._](amplitude|phase)")


def parameters(names: Sequence[object]) -> list[Parameter]:
    found = [_parameter(name) for name in names]
    if {each.name for each in found} >= {"N", "N_A", "N_B"}:
        raise InputError("N has no effect when N_A and N_B are both varied. Leave it out.")
    return found


def _parameter(typed: object) -> Parameter:
    if isinstance(typed, str) and (field := WAVE_FIELD.fullmatch(typed)):
        name = f"wave{field[1]}.{field[2]}"
    else:
        name = values.choice(typed, "The parameter to vary", (*VARY_NAMES, "rule"))
    if name == "rule":
        return Parameter(name, str, tuple(RULES))
    # These two decide on which round an edge falls, so a third must stay a third.
    if name == "period" or name.endswith(".phase"):
        return Parameter(name, Fraction)
    return Parameter(name, int if name in ("N", "N_A", "N_B", "M") else float)


def changed_arguments(case: GameChain, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The constructor's arguments for `case` with `changes`. The constructor checks the values."""
    season = case.season
    arguments: dict[str, Any] = {
        "size": [case.size_a, case.size_b],
        "selection": case.selection,
        "rule": case.rule,
        "mutation": case.mutation,
        "game": case.game.to_dict(),
        "period": season.period,
        "rounds": season.rounds if season.period is None else None,
        "table": season.table,
        "interpolate": season.interpolate,
        "waves": [wave.to_dict() for wave in season.waves],
    }
    for one, other in (("M", "period"), ("f", "wave1.amplitude"), ("f", "wave1_amplitude")):
        if one in changes and other in changes:
            raise InputError(f"{one} and {other} set the same thing. Give only one of them.")
    # N goes first, so that N_A or N_B can refine it.
    for name in sorted(changes, key=lambda name: name != "N"):
        _change(case, arguments, name, changes[name])
    return arguments


def _change(case: GameChain, arguments: dict[str, Any], name: str, value: Any) -> None:
    waves = arguments["waves"]
    if name in _KEYWORDS:
        arguments[_KEYWORDS[name]] = value
    elif name in ("N_A", "N_B"):
        sizes = list(values.sizes(arguments["size"]))
        sizes[name == "N_B"] = value
        arguments["size"] = sizes
    elif name in ("M", "period"):
        if value is None:
            raise InputError(f"{name} must be a number, not None.")
        arguments["rounds"], arguments["period"] = (value, None) if name == "M" else (None, value)
    elif name in PAYOFF_NAMES:
        if name in case.season.replaced:
            raise InputError(
                f"Changing {name} would have no effect, because the season's table gives that"
                " payoff. Edit the table instead."
            )
        arguments["game"][name[0]][int(name[1]) - 1][int(name[2]) - 1] = value
    elif name == "f":
        if len(waves) != 1:
            remedy = "Vary wave1.amplitude, wave2.amplitude, …" if waves else "Add a wave first."
            raise InputError(
                f"f is the amplitude of a case with exactly one wave, and this case has"
                f" {len(waves) or 'none'}. {remedy}"
            )
        waves[0]["amplitude"] = value
    elif field := WAVE_FIELD.fullmatch(name):
        if int(field[1]) > len(waves):
            raise InputError(
                f"{name} needs wave {field[1]}, but the case has {len(waves) or 'none'}."
                " Waves are counted from 1, in the order of the case file."
            )
        waves[int(field[1]) - 1][field[2]] = value
    else:
        raise InputError(
            f"{values.shown(name)} is not a parameter of a case."
            f"{values.suggestion(name, (*VARY_NAMES, 'rule'), _ALIASES)}"
            f" The names are {', '.join(VARY_NAMES)}."
        )


def warning_about(old: GameChain, new: GameChain, changes: Mapping[str, Any]) -> str | None:
    """What a user may not expect of the step from `old` to `new`."""
    table = new.season.table
    if table is not None and table.sampled and old.rounds == len(table) != new.rounds:
        return (
            f"The season came from a Python function, of which only the values in {len(table):,}"
            f" rounds were stored. They now serve as a table for M = {new.rounds:,}. To sample the"
            " function anew, build the case from it again."
        )
    resized = (old.size_a, old.size_b) != (new.size_a, new.size_b)
    if resized and new.season.period is None and "M" not in changes and new.rounds > 1:
        before, after = (case.rounds / max(case.size_a, case.size_b) for case in (old, new))
        return (
            f"The case gives rounds, so M stays {new.rounds} although N changes: the period is"
            f" {after:.6g} generations of the larger population, and was {before:.6g}."
            " Give a period to make M follow N."
        )
    return None
