"""The layout of a case file, which is also that of a stored case."""

import os
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from hpc_floquet.processes import values
from hpc_floquet.processes.text_file import read_text
from hpc_floquet.processes.two_populations.game import GAME_KEYS
from hpc_floquet.processes.two_populations.wave import WAVE_KEYS
from hpc_floquet.runtime.errors import InputError

MOST_BYTES = 1_000_000
_POPULATION_KEYS = ("size", "selection", "rule", "mutation")
_SEASON_KEYS = ("period", "rounds", "table", "interpolate", "wave")
_DOTTED_KEY = re.compile(r"""(?:\.[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*){40}""")
_HOMES = {
    "[population]": _POPULATION_KEYS,
    "[game]": GAME_KEYS,
    "[season]": _SEASON_KEYS,
    "[[season.wave]]": WAVE_KEYS,
}


def read_case_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's sections, with decimals as typed and the table's path made usable from here."""
    text = read_text(path, "case file", MOST_BYTES)
    subject = f"The case file {os.fspath(path)!r}"
    # The parser's time and memory grow with the square of the number of dots in a key.
    if _DOTTED_KEY.search(text):
        raise InputError(f"{subject} has a key with too many dots. Check that it is a case file.")
    try:
        sections = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{subject} is not valid TOML: {_explain(error, text)}") from None
    except (ValueError, ArithmeticError, RecursionError):
        raise InputError(
            f"{subject} has a number that is too long or brackets that are too deep. Correct it."
        ) from None
    season = sections.get("season")
    if isinstance(season, dict) and isinstance(season.get("table"), str):
        season["table"] = Path(path).parent / os.path.expanduser(season["table"].replace("\0", "?"))
    return sections


def _explain(error: Exception, text: str) -> str:
    reason = str(error)[-200:]
    place = re.search(r"at line (\d+)", reason)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    code = line.partition("#")[0]
    if re.search("[“”„‘’−–\u00a0]", code):
        remedy = "Retype its quotes, minus signs and spaces as plain ones"
    elif "\\" in code:
        remedy = "Write paths with / in place of a backslash"
    elif re.search(r"=\s*-?\d+,\d", code):
        remedy = "Write decimals with a point"
    elif re.search(r"[=\[,\s-]\.\d|\d\.(?!\d)", code):
        remedy = "Put a digit on both sides of a decimal point"
    elif re.search(r"=\s*([^\W\d]|-?\d+/\d)", code):
        remedy = "Put words and fractions in double quotes"
    else:
        remedy = "Write each line as key = value, under a heading such as [population]"
    return f"{reason}. The line reads {values.shown(line.strip())}. {remedy}."


def constructor_arguments(sections: object) -> dict[str, Any]:
    """The keywords of `Case` for the sections of a case file."""
    _refuse_misplaced(sections, "the case")
    given = values.keys(sections, "the case", ("population", "game", "season"))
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
