"""The changes of a case that concern one of its two populations."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from hpc_floquet.processes import values
from hpc_floquet.processes.game_case.overrides import Overrides
from hpc_floquet.processes.process import Parameter
from hpc_floquet.runtime.errors import InputError


class PairOverrides(Overrides):
    more: ClassVar[Mapping[str, type]] = {"N_A": int, "N_B": int}

    def parameters(self, names: Sequence[object]) -> list[Parameter]:
        found = super().parameters(names)
        if {each.name for each in found} >= {"N", "N_A", "N_B"}:
            raise InputError("N has no effect when N_A and N_B are both varied. Leave it out.")
        return found

    def change(self, arguments: dict[str, Any], name: str, value: Any) -> None:
        if name in self.more:
            sizes = list(values.sizes(arguments["size"]))
            sizes[name == "N_B"] = value
            arguments["size"] = sizes
        else:
            super().change(arguments, name, value)
