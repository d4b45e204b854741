"""Periodic terms that are added to payoffs or to other parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.processes import values
from hpc_floquet.processes.seasons.vocabulary import Vocabulary
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

WAVE_KEYS = ("payoffs", "parameters", "amplitude", "shape", "harmonic", "phase")
_SHAPES = ("cos", "sin", "square")
_HIGHEST_HARMONIC = 10_000_000


@dataclass(frozen=True)
class Wave:
    """amplitude·shape(harmonic·m/M + phase), the argument being in cycles."""

    payoffs: tuple[str, ...]
    parameters: tuple[str, ...]
    amplitude: float
    shape: str
    harmonic: int
    phase: Fraction

    @classmethod
    def from_dict(cls, section: object, where: str, vocabulary: Vocabulary) -> Wave:
        given = values.keys(section, where, WAVE_KEYS, required=("amplitude",))
        if "payoffs" not in given and "parameters" not in given:
            raise InputError(f"{where} lacks the key 'payoffs' (or 'parameters'). Add it.")
        names = _names(given, "payoffs", where, vocabulary)
        names += _names(given, "parameters", where, vocabulary)
        if twice := vocabulary.set_twice(*names):
            raise InputError(f"The list of {where} names {twice} twice. List each once.")
        return cls(
            tuple(name for name in names if name in vocabulary.payoffs),
            tuple(name for name in names if name not in vocabulary.payoffs),
            values.number(given["amplitude"], f"The amplitude of {where}"),
            values.choice(given.get("shape", "cos"), f"The shape of {where}", _SHAPES),
            values.whole(
                given.get("harmonic", 1), f"The harmonic of {where}", 1, _HIGHEST_HARMONIC
            ),
            values.exact(given.get("phase", 0), f"The phase of {where}"),
        )

    @property
    def names(self) -> tuple[str, ...]:
        return self.payoffs + self.parameters

    def to_dict(self) -> dict[str, Any]:
        lists = {"payoffs": self.payoffs, "parameters": self.parameters}
        return {
            **{key: list(names) for key, names in lists.items() if names},
            "amplitude": self.amplitude,
            "shape": self.shape,
            "harmonic": self.harmonic,
            "phase": values.stored(self.phase),
        }

    def at(self, rounds: NDArray[np.int64], per_period: int) -> Floats:
        """The wave's value in each of `rounds`."""
        # Counted in whole units of 1/(4M) cycles, edges and zeros fall on exactly the right round.
        quarter, cycle = per_period, 4 * per_period
        offset = self.phase * cycle - (quarter if self.shape == "sin" else 0)
        position = (4 * self.harmonic * rounds + math.floor(offset) % cycle) % cycle
        if self.shape == "square":
            return np.where(position < 2 * quarter, self.amplitude, -self.amplitude)
        from_zero = np.abs((position - 2 * quarter) + float(offset % 1)) - quarter
        return self.amplitude * np.sin(from_zero * (np.pi / (2 * quarter)))

    def term(self) -> str:
        """As in " + 0.5 cos(2 pi m/M)"."""
        cycles = "m/M" if self.harmonic == 1 else f"{self.harmonic} m/M"
        if self.phase:
            cycles = f"({cycles}{_signed(float(self.phase))})"
        return f"{_signed(self.amplitude)} {self.shape}(2 pi {cycles})"


def _signed(value: float) -> str:
    return f" {'-' if value < 0 else '+'} {abs(value):.6g}"


def _names(given: dict[str, Any], key: str, where: str, vocabulary: Vocabulary) -> list[str]:
    if key not in given:
        return []
    names = [given[key]] if isinstance(given[key], str) else given[key]
    if not isinstance(names, list | tuple) or not names:
        example = (getattr(vocabulary, key) or vocabulary.names)[0]
        raise InputError(
            f'The {key} of {where} must be a list such as ["{example}"], not {values.shown(names)}.'
        )
    return [values.choice(name, f"A {key[:-1]} of {where}", vocabulary.names) for name in names]
