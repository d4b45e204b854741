"""The replicator equations, for the log odds ln(z/(1 − z)) of the two shares.

Log odds keep a share inside (0, 1), and keep it accurate however near an edge it comes.
Time is counted in generations of the larger population.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from hpc_floquet.processes.two_populations.chain import GameChain
from hpc_floquet.processes.two_populations.smooth_season import SmoothSeason
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

_ONE = np.ones(1)
_STEP = 2.0**-12
# The point itself, then fourth-order central differences along each axis.
_OFFSETS = _STEP * np.array([(0, 0), *(k * e for e in np.eye(2) for k in (1, -1, 2, -2))])
# Beyond these log odds the share's reciprocal would overflow.
_FARTHEST = 600.0
# Log odds spread over the square, from the centre outward.
PROBES = np.array([(u, v) for u in (0.0, 1, -1, 3, -3) for v in (0.0, 1, -1, 3, -3)])


class Field:
    def __init__(self, case: GameChain) -> None:
        self.rule = case.update_rule
        self.season = SmoothSeason(case)
        size = max(case.size_a, case.size_b)
        self.period = case.rounds / size
        self.speeds = size / np.array([case.size_a, case.size_b])
        case.check_boundary()
        payoffs, widths = self.season.samples()
        w, lowest = self.rule.selection, payoffs.min()
        if self.rule.needs_positive_fitness and 1 - w + w * lowest <= 0:
            raise InputError(
                f"Fitness must be positive, but between two rounds a payoff falls to {lowest:.6g},"
                f" and the mean field passes through every phase. Take w below"
                f' {1 / (1 - lowest):.4g}, or use the rule "moran-exp".'
            )
        # Payoffs at equally spaced phases, few enough to be averaged over often.
        count = 1 if self.season.constant else 251
        self.typical = payoffs[np.searchsorted(np.cumsum(widths), (np.arange(count) + 0.5) / count)]
        slopes = self.linearised(self.typical[:, None], PROBES[None])[1]
        # How fast neighbouring trajectories part or turn, at most, in a generation.
        self.pace = float(np.abs(slopes).max())
        # A growth rate below this is zero, for all that the differences can tell.
        self.least_rate = 1e-9 * self.pace + 1e-11 * float(self.speeds.max())

    def rates(self, payoffs: Floats, odds: Floats) -> Floats:
        """The rates of change of the log odds [..., 2] under payoffs [..., 2, 2, 2].

        This is (up − down)/(z(1 − z)) of `Rule.steps`, with 1 − z kept to full accuracy.
        """
        odds = np.minimum(np.maximum(odds, -_FARTHEST), _FARTHEST)
        share, rest = expit(odds), expit(-odds)
        earned = payoffs[..., 0] * share[..., ::-1, None] + payoffs[..., 1] * rest[..., ::-1, None]
        # Weights depend on the expected payoffs alone: pose those as a game against strategy 1.
        weights = self.rule.weights(earned[..., None].repeat(2, axis=-1), _ONE)
        first, second = weights[..., 0, 0], weights[..., 1, 0]
        rates = self.rule.step.gain * (first - second)
        if self.rule.divides:
            rates /= share * first + rest * second
        if self.rule.mutation:
            rates += self.rule.mutation * (1 / share - 1 / rest)
        return np.asarray(self.speeds * rates)

    def linearised(self, payoffs: Floats, odds: Floats) -> tuple[Floats, Floats]:
        """The rates [..., 2] and their derivatives [..., rate, log odds]."""
        near = self.rates(payoffs, odds + _OFFSETS.reshape(-1, *[1] * (odds.ndim - 1), 2))
        slopes = (8 * (near[1::4] - near[2::4]) - (near[3::4] - near[4::4])) / (12 * _STEP)
        return near[0], np.moveaxis(slopes, 0, -1)
