"""The changes of a case that concern its environments."""

from collections.abc import Mapping, Sequence
from typing import Any

from hpc_floquet.processes import values
from hpc_floquet.processes.process import Parameter
from hpc_floquet.processes.random_seasons.chain import SwitchingChain
from hpc_floquet.processes.random_seasons.environment import settable
from hpc_floquet.runtime.errors import InputError


class EnvironmentOverrides:
    """Adds to the game's names `wet.a11`, `wet.to.dry`, and `switching`, which scales all rates."""

    def __init__(self, chain: SwitchingChain) -> None:
        self._chain = chain
        # By name, the number of the environment and the keys that lead to the value.
        self._places: dict[str, tuple[int, tuple[str, ...]]] = {}
        for k, own in enumerate(chain.environments):
            goals = [("to", each.name) for each in chain.environments if each is not own]
            for keys in [*((name,) for name in settable(chain.base.season)), *goals]:
                self._places[".".join([own.name, *keys])] = k, keys

    def parameters(self, names: Sequence[object]) -> list[Parameter]:
        of_game = iter(self._chain.base.parameters([n for n in names if not self._is_own(n)]))
        return [Parameter(str(name)) if self._is_own(name) else next(of_game) for name in names]

    def changed(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        chain = self._chain
        sections = [each.to_dict() for each in chain.environments]
        of_game = {name: value for name, value in changes.items() if not self._is_own(name)}
        if "switching" in changes:
            if not (speed := values.number(changes["switching"], "switching")) > 0:
                raise InputError(f"switching must be above 0 switches a generation, not {speed:g}.")
            for section in sections:
                to = section["to"]
                to |= {goal: rate / chain.switching * speed for goal, rate in to.items()}
        for name in changes.keys() & self._places:
            k, (*within, key) = self._places[name]
            (sections[k]["to"] if within else sections[k])[key] = changes[name]
        for name in of_game:
            self._require_effect(name)
        arguments = chain.base.overrides.changed(of_game)
        return {"kind": type(chain.base), "arguments": arguments, "environments": sections}

    def _is_own(self, name: object) -> bool:
        if name in ("switching", *self._places):
            return True
        if isinstance(name, str) and "." in name and not name.startswith(("wave", "table.")):
            first, second, *_ = (each.name for each in self._chain.environments)
            raise InputError(
                f"{values.shown(name)} is not a parameter of this case."
                f"{values.suggestion(name, self._places)} Those of an environment are named as"
                f" {first}.a11, {first}.w and {first}.to.{second} are."
            )
        return False

    def _require_effect(self, name: str) -> None:
        set_by, environments = self._chain.base.season.vocabulary.set_by, self._chain.environments
        if all(set(set_by(name)) <= set(set_by(*each.sets)) for each in environments):
            raise InputError(
                f"Changing {name} would have no effect, because every environment replaces it."
                f" Change {environments[0].name}.{name}, say, instead."
            )
