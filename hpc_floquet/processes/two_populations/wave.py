"""Periodic terms that are added to payoffs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.processes import values
from hpc_floquet.processes.two_populations.game import PAYOFF_NAMES
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

WAVE_KEYS = ("payoffs", "amplitude", "shape", "harmonic", "phase")
_SHAPES = ("cos", "sin", "square")
_HIGHEST_HARMONIC = 10_000_000


@dataclass(frozen=True)
class Wave:
    """amplitude·shape(harmonic·m/M + phase), the argument being in cycles."""

    payoffs: tuple[str, ...]
    amplitude: float
    shape: str
    harmonic: int
    phase: Fraction

    @classmethod
    def from_dict(cls, section: object, where: str) -> Wave:
        given = values.keys(section, where, WAVE_KEYS, required=("payoffs", "amplitude"))
        names = [given["payoffs"]] if isinstance(given["payoffs"], str) else given["payoffs"]
        if not isinstance(names, list | tuple) or not names:
            raise InputError(
                f'The payoffs of {where} must be a list such as ["a11", "b22"],'
                f" not {values.shown(names)}."
            )
        payoffs = tuple(values.choice(name, f"A payoff of {where}", PAYOFF_NAMES) for name in names)
        if len(set(payoffs)) < len(payoffs):
            raise InputError(f"The payoffs of {where} name one payoff twice. List each once.")
        return cls(
            payoffs,
            values.number(given["amplitude"], f"The amplitude of {where}"),
            values.choice(given.get("shape", "cos"), f"The shape of {where}", _SHAPES),
            values.whole(
                given.get("harmonic", 1), f"The harmonic of {where}", 1, _HIGHEST_HARMONIC
            ),
            values.exact(given.get("phase", 0), f"The phase of {where}"),
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "payoffs": list(self.payoffs),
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
