"""The replicator equations, for the log odds ln(z/(1 − z)) of the two shares.

They are the limit of the rates of Tkachenko et al. 2015, Eq. (6), which its Eqs. (10) and (11)
misprint (docs/method/model.md). Log odds keep a share inside (0, 1), and keep it accurate however
near an edge it comes. Time is counted in generations of the larger population.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from hpc_floquet.processes.mean_field import MeanField
from hpc_floquet.processes.seasons.smooth import SmoothSeason
from hpc_floquet.processes.two_populations.chain import GameChain
from hpc_floquet.processes.two_populations.game import PAYOFF_NAMES
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

_ONE = np.ones(1)
_CONDITIONS = (*PAYOFF_NAMES[:4], "w_A", "mutation_A", *PAYOFF_NAMES[4:], "w_B", "mutation_B")
# Beyond these log odds the share's reciprocal would overflow.
_FARTHEST = 600.0
# Mutation leaves an edge at an infinite rate of the log odds, so a start is put just inside.
_EDGE_ODDS = 30.0


class Field(MeanField):
    """Its conditions are [..., population, 3, 2]: the payoffs, and under them w and μ."""

    gentler = "lower the selection w"
    probes = np.array([(u, v) for u in (0.0, 1, -1, 3, -3) for v in (0.0, 1, -1, 3, -3)])

    def __init__(self, case: GameChain) -> None:
        self.rule = case.update_rule
        constants = {**case.constant_payoffs, **case.constant_strengths}
        self.season = season = SmoothSeason(
            case.season, {name: constants[name] for name in _CONDITIONS}
        )
        self.constant, self.edges, self.cycles = season.constant, season.edges, season.cycles
        self.period = case.rounds / case.generation
        self.speeds = case.generation / np.array(case.sizes)
        case.check_boundary()
        self._check_between_rounds()
        self.mutates = bool(self.samples()[0][..., 2, 1].any())
        if self.mutates:
            # The flow then maps the square into its interior.
            self.why_an_orbit_exists = "Under mutation"
        # Both the weights and the payoffs are rounded. Large payoffs magnify the latter.
        typical, centre = self.typical, np.zeros(2)
        shifted = typical + 1e-9 * np.abs(typical) * [[1], [0], [0]]
        response = np.abs(self.rates(shifted, centre) - self.rates(typical, centre)).max() / 1e-9
        self.rounding = 1e-15 * float(self.speeds.max() + response)

    def _check_between_rounds(self) -> None:
        conditions = self.samples()[0]
        (w, mutation), lowest = conditions[..., 2, :].T, conditions[..., :2, :].min(axis=(2, 3)).T
        least = min(w.min(), mutation.min())
        if least < -1e-12 or w.max() > self.rule.strongest_selection + 1e-12 or mutation.max() > 1:
            raise InputError(
                "Between two rounds the season takes w or the mutation rate out of its range, and"
                " the mean field passes through every phase. Lower the wave's amplitude."
            )
        fitness = 1 - w + w * lowest
        if self.rule.needs_positive_fitness and fitness.min() <= 0:
            payoff = lowest.flat[fitness.argmin()]
            raise InputError(
                f"Fitness must be positive, but between two rounds a payoff falls to {payoff:.6g},"
                f" and the mean field passes through every phase. Take w below"
                f' {1 / (1 - payoff):.4g}, or use the rule "moran-exp".'
            )

    def conditions(self, phases: Floats, within: Floats) -> Floats:
        return self.season.at(phases, within).reshape(-1, 2, 3, 2)

    def point(self, shares: Floats) -> Floats:
        odds: Floats = logit(shares)
        if self.mutates:
            return np.where(np.isinf(odds), np.sign(odds) * _EDGE_ODDS, odds)
        return odds

    def shares(self, odds: Floats) -> Floats:
        return np.asarray(expit(odds))

    def rates(self, conditions: Floats, odds: Floats) -> Floats:
        """(up − down)/(z(1 − z)) of `step_chances`, with 1 − z kept to full accuracy."""
        odds = np.minimum(np.maximum(odds, -_FARTHEST), _FARTHEST)
        payoffs, w, mutation = conditions[..., :2, :], conditions[..., 2, 0], conditions[..., 2, 1]
        share, rest = expit(odds), expit(-odds)
        earned = payoffs[..., 0] * share[..., ::-1, None] + payoffs[..., 1] * rest[..., ::-1, None]
        # Weights depend on the expected payoffs alone: pose those as a game against strategy 1.
        weights = self.rule.under(w).weights(earned[..., None].repeat(2, axis=-1), _ONE)
        first, second = weights[..., 0, 0], weights[..., 1, 0]
        rates = (1 - (1 + self.rule.divides) * mutation) * (first - second)
        if self.rule.divides:
            rates /= share * first + rest * second
        if self.mutates:
            rates += mutation * (1 / share - 1 / rest)
        return np.asarray(self.speeds * rates)

    def nash_points(self, payoffs: Floats) -> Floats:
        advantage = payoffs[:, :, 0] - payoffs[:, :, 1]
        with np.errstate(all="ignore"):
            # Each population is made indifferent by the other's share.
            shares = (advantage[..., 1] / (advantage[..., 1] - advantage[..., 0]))[:, ::-1]
        inside = ((shares > 0) & (shares < 1)).all(axis=1, keepdims=True)
        return np.where(inside, shares, np.nan)

    def why_no_orbit(self) -> str | None:
        if self.mutates:
            return None
        conditions = self.extremes()
        payoffs, selected = conditions[:, :, :2], conditions[:, :, 2, 0] > 0
        gaps = payoffs[:, :, 0] - payoffs[:, :, 1]
        # Payoffs that differ by rounding alone are tied.
        signs = np.sign(gaps) * (np.abs(gaps) > 1e-15 * np.abs(payoffs).max(axis=(0, 2)))
        felt = [signs[on, k] if on.any() else np.zeros(1) for k, on in enumerate(selected.T)]
        ranges = [(name, each.min(), each.max()) for name, each in zip("AB", felt, strict=True)]
        under = "" if selected.all() else " under selection"
        for name, low, high in ranges:
            if low == high != 0:
                return (
                    f"Strategy {1 if high > 0 else 2} of population {name} is dominant at every"
                    f" phase{under}, so it takes over, and there is no interior orbit."
                )
        for name, low, high in ranges:
            if high - low == 1:
                return (
                    f"Strategy {1 if high > 0 else 2} of population {name} is weakly dominant: it"
                    f" never earns less than the other{under}, so there is no interior orbit."
                    " Its share never falls, but need not reach 1."
                )
        for name, low, high in ranges:
            if low == high:
                return (
                    f"Selection does not act on population {name}: its share stays wherever it"
                    " starts, so no orbit is isolated."
                )
        return None

    def why_neutral(self) -> str | None:
        if self.rule.divides or self.mutates:
            return None
        around = "closed cycles surround it" if self.constant else "trajectories circle it"
        return (
            "Nothing attracts: without mutation the pairwise rules conserve area in the log odds,"
            f" so {around}, at a distance that their start decides."
        )
