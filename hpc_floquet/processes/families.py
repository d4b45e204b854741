"""Finding the family to which a stored process belongs."""

from collections.abc import Mapping
from typing import Any

from hpc_floquet.processes import values
from hpc_floquet.processes.process import FAMILIES, Process
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime.errors import InputError


def process_from_dict(sections: Mapping[str, Any]) -> Process:
    """The inverse of `to_dict`. A game of two populations does not name its family."""
    family = sections.get("process", Case.family)
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(
            f"The case is of the process {values.shown(family)}, which is unknown here. Upgrade"
            " hpc-floquet, or first import the module that defines that process."
        )
    return FAMILIES[family].from_dict(sections)
