"""The layout of a case file, which is also that of a stored case."""

import os
from pathlib import Path
from typing import Any

from hpc_floquet.processes import values
from hpc_floquet.processes.toml_file import read_toml
from hpc_floquet.processes.two_populations.game import GAME_KEYS
from hpc_floquet.processes.two_populations.wave import WAVE_KEYS
from hpc_floquet.runtime.errors import InputError

FAMILY = "two-populations"
_POPULATION_KEYS = ("size", "selection", "rule", "mutation")
_SEASON_KEYS = ("period", "rounds", "table", "interpolate", "wave")
_HOMES = {
    "[population]": _POPULATION_KEYS,
    "[game]": GAME_KEYS,
    "[season]": _SEASON_KEYS,
    "[[season.wave]]": WAVE_KEYS,
}


def read_case_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's sections, with the table's path made usable from here."""
    sections = read_toml(path)
    season = sections.get("season")
    if isinstance(season, dict) and isinstance(season.get("table"), str):
        season["table"] = Path(path).parent / os.path.expanduser(season["table"].replace("\0", "?"))
    return sections


def constructor_arguments(sections: object) -> dict[str, Any]:
    """The keywords of `Case` for the sections of a case file."""
    _refuse_misplaced(sections, "the case")
    given = values.keys(sections, "the case", ("population", "game", "season", "process"))
    values.choice(given.pop("process", FAMILY), "The process of a Case", [FAMILY])
    if "population" not in given:
        raise InputError("The case has no [population]. Add one, with size and selection.")
    for name, section in given.items():
        _refuse_misplaced(section, f"[{name}]")
    arguments = values.keys(
        given["population"], "[population]", _POPULATION_KEYS, required=("size", "selection")
    )
    arguments |= values.keys(given.get("season", {}), "[season]", _SEASON_KEYS)
    arguments["waves"] = arguments.pop("wave", ())
    if isinstance(arguments["waves"], list):
        for wave in arguments["waves"]:
            _refuse_misplaced(wave, "[[season.wave]]")
    game = given.get("game", {})
    return arguments | {"game": {"name": game} if isinstance(game, str) else game}


def _refuse_misplaced(section: object, where: str) -> None:
    for key in section if isinstance(section, dict) else ():
        for home, known in _HOMES.items():
            if key in known and home != where:
                found = "at the top of the case" if where == "the case" else f"under {where}"
                heading = "[[season.wave]]" if key == "wave" else home
                raise InputError(f"The key '{key}' stands {found}. Move it under {heading}.")
