"""The update rules.

A population with share z on strategy 1 steps up or down with the chances

    up   = mutation·(1 − z) + gain·z(1 − z)·c₁/D
    down = mutation·z       + gain·z(1 − z)·c₂/D

The weights c₁, c₂ depend only on the round and on the other population's share. D is the mean
weight z·c₁ + (1 − z)·c₂ under the Moran rules and 1 under the pairwise rules.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpc_floquet.runtime.parallel import Floats

RULES = ("moran", "moran-exp", "fermi", "local")

# Keeps the mean weight positive when exp(−w|Δ|) underflows.
SMALLEST_WEIGHT = 1e-300


@dataclass(frozen=True)
class Rule:
    """An update rule with its parameters. `payoff_gap` is Δ_max, which only `local` uses."""

    name: str
    selection: float
    mutation: float = 0.0
    payoff_gap: float = 0.0

    @property
    def divides(self) -> bool:
        """Whether the weights are divided by their mean."""
        return self.name in ("moran", "moran-exp")

    @property
    def gain(self) -> float:
        return 1 - (2 if self.divides else 1) * self.mutation

    def weights(self, payoffs: Floats, other_share: Floats) -> Floats:
        """c₁ and c₂, shaped [..., 2, n], from payoffs [..., 2, 2] and n shares of the opponent."""
        opponents = np.stack([other_share, 1 - other_share])
        w = self.selection
        if self.name == "moran":
            fitness = (1 - w) + w * payoffs
            # Only ratios matter, and weights near 1 leave the kernel its whole range.
            _, exponent = np.frexp(np.abs(fitness).max(axis=(-2, -1), keepdims=True))
            weights = _against(np.ldexp(fitness, -exponent), opponents)
        else:
            advantage = payoffs - payoffs[..., ::-1, :]
            if self.name == "local":
                slope = w / (2 * self.payoff_gap) if self.payoff_gap else 0.0
                weights = _against(0.5 + slope * advantage, opponents)
            else:
                weights = _against(w * advantage, opponents)
                np.exp(np.minimum(weights, 0, out=weights), out=weights)
                if self.name == "fermi":
                    weights /= weights[..., :1, :] + weights[..., 1:, :]
        return np.maximum(weights, SMALLEST_WEIGHT, out=weights)

    def steps(self, share: ArrayLike, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """The chances (up, down) at the population's own `share`, given its two weights."""
        z = np.asarray(share, dtype=np.float64)
        mixing = self.gain * z * (1 - z)
        if self.divides:
            mixing = mixing / (z * first + (1 - z) * second)
        return self.mutation * (1 - z) + mixing * first, self.mutation * z + mixing * second


def _against(matrices: Floats, opponents: Floats) -> Floats:
    # One flat product is much faster than a stack of 2×2 ones.
    return (matrices.reshape(-1, 2) @ opponents).reshape(*matrices.shape[:-1], -1)
