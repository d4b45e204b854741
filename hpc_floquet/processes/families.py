"""Finding the family to which a stored process or a case file belongs."""

import os
from collections.abc import Mapping
from typing import Any

from hpc_floquet.processes import values
from hpc_floquet.processes.process import FAMILIES, Process
from hpc_floquet.processes.toml_file import read_toml
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime.errors import InputError

# The case of a command that names none. Its keywords are the command line's N, w, f, M and period.
default_process = Case.paper


def process_from_dict(sections: Mapping[str, Any]) -> Process:
    """The inverse of `to_dict`."""
    return _family_of(sections).from_dict(sections)


def process_from_file(path: str | os.PathLike[str], **changes: Any) -> Process:
    """The process of a case file, with the `changes` of `replace`."""
    return _family_of(read_toml(path)).from_file(path, **changes)


def _family_of(sections: Mapping[str, Any]) -> type[Process]:
    """A game of two populations need not name its family."""
    family = sections.get("process", Case.family)
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(
            f"The case is of the process {values.shown(family)}, which is unknown here."
            f"{values.suggestion(family, FAMILIES)} Upgrade hpc-floquet, or first import the"
            " module that defines that process."
        )
    return FAMILIES[family]
