"""The changes of a case that concern one of its two populations."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from hpc_floquet.processes import values
from hpc_floquet.processes.game_case.overrides import KEYWORDS, Overrides
from hpc_floquet.processes.process import Parameter
from hpc_floquet.processes.two_populations.chain import STRENGTHS
from hpc_floquet.runtime.errors import InputError


class PairOverrides(Overrides):
    more: ClassVar[Mapping[str, type]] = {"N_A": int, "N_B": int} | dict.fromkeys(STRENGTHS, float)

    def parameters(self, names: Sequence[object]) -> list[Parameter]:
        found = super().parameters(names)
        for both in "N", "w", "mutation":
            if {each.name for each in found} >= {both, f"{both}_A", f"{both}_B"}:
                raise InputError(
                    f"{both} has no effect when {both}_A and {both}_B are both varied."
                    " Leave it out."
                )
        return found

    def change(self, arguments: dict[str, Any], name: str, value: Any) -> None:
        if name in self.more:
            key = KEYWORDS[name[:-2]]
            held = arguments[key]
            is_pair = isinstance(held, list | tuple) or np.ndim(held)
            arguments[key] = list(
                values.pair(held, f"The {key}", "[A, B]") if is_pair else [held] * 2
            )
            arguments[key][name.endswith("B")] = value
        else:
            super().change(arguments, name, value)
