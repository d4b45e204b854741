"""The replicator equations of one population, with time in generations of N rounds.

The coordinates are the log odds of the first strategy among all players and, with three, of the
second among the rest. Every edge of the simplex then lies at an infinite coordinate.
"""

from itertools import combinations, permutations, product

import numpy as np
from scipy.special import expit, logit

from hpc_floquet.processes.mean_field import MeanField
from hpc_floquet.processes.one_population.chain import PopulationChain, relative_fitness
from hpc_floquet.processes.seasons.smooth import SmoothSeason
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

_ONE = np.ones((1, 1))
# Beyond these log odds the reciprocal of a share would overflow.
_FARTHEST = 300.0
# Mutation leaves an edge at an infinite rate of the log odds, so a start is put just inside.
_EDGE_ODDS = 30.0


class PopulationField(MeanField):
    """Its conditions are the values [..., name] of the chain's `constants`."""

    gentler = "lower the selection w"

    def __init__(self, chain: PopulationChain) -> None:
        self._chain, axes = chain, len(chain.axes)
        self._season = season = SmoothSeason(chain.season, chain.constants)
        self.constant, self.edges, self.cycles = season.constant, season.edges, season.cycles
        self.period = chain.rounds / chain.size
        centre = self.point(np.full(axes, 1 / (axes + 1)))
        self.probes = centre + np.array(list(product((0.0, 1, -1, 3, -3), repeat=axes)))
        a, rule = chain.split(self.samples()[0])
        if rule.needs_positive_fitness and np.min(1 - rule.selection * (1 - a)) <= 0:
            raise InputError(
                f"Fitness must be positive, but a payoff falls to {a.min():.6g}, and the mean field"
                " passes through every phase and all shares. Take w below"
                f' {1 / (1 - a.min()):.4g}, or use the rule "moran-exp".'
            )
        if chain.mutates:
            self.why_an_orbit_exists = "Under mutation"
        # Both the weights and the payoffs are rounded. Large payoffs magnify the latter.
        shifted = self.typical.copy()
        shifted[:, : axes + 1] += 1e-9 * np.abs(shifted[:, :-2]).max()
        response = np.abs(self.rates(shifted, centre) - self.rates(self.typical, centre)).max()
        self.rounding = 1e-15 * float(2 + response / 1e-9)

    def conditions(self, phases: Floats, within: Floats) -> Floats:
        return self._season.at(phases, within)

    def point(self, shares: Floats) -> Floats:
        left = 1 - (np.cumsum(shares, axis=-1) - shares)
        part = np.divide(shares, left, out=np.full(shares.shape, 0.5), where=left > 0)
        odds: Floats = logit(np.where(part > 1 - 1e-15, 1.0, part))
        return odds.clip(-_EDGE_ODDS, _EDGE_ODDS) if self._chain.mutates else odds

    def shares(self, odds: Floats) -> Floats:
        return np.moveaxis(_all_shares(odds)[:-1], 0, -1)

    def rates(self, conditions: Floats, odds: Floats) -> Floats:
        a, rule = self._chain.split(conditions)
        shape = np.broadcast_shapes(conditions.shape[:-1], odds.shape[:-1])
        odds = np.broadcast_to(odds.clip(-_FARTHEST, _FARTHEST), (*shape, odds.shape[-1]))
        x, mutation, weights = _all_shares(odds), np.asarray(rule.mutation)[..., 0, 0], {}
        # Weights depend on the expected payoffs alone: pose those as a game against one strategy.
        earned = a @ np.moveaxis(x, 0, -1)[..., None]
        for s, t in combinations(range(len(x)), 2):
            both = rule.against(earned[..., (s, t), :], _ONE)
            weights[s, t], weights[t, s] = both[..., 0, 0], both[..., 1, 0]
        # The rates of growth of the logarithms of the shares, but for a term that all have.
        growth = mutation / (len(x) - 1) / x
        if rule.divides:
            growth += (1 - mutation * len(x) / (len(x) - 1)) * relative_fitness(weights, x)
        else:
            for s, t in weights:
                growth[s] += (1 - mutation) * x[t] * (weights[s, t] - weights[t, s])
        if len(x) == 2:
            return np.asarray(growth[0] - growth[1])[..., None]
        of_rest = expit(odds[..., 1]) * growth[1] + expit(-odds[..., 1]) * growth[2]
        return np.stack([growth[0] - of_rest, growth[1] - growth[2]], axis=-1)

    def nash_points(self, conditions: Floats) -> Floats:
        a = self._chain.split(conditions)[0]
        gaps = a[:, :-1] - a[:, -1:]
        # The shares at which all earn the same are at right angles to each row of differences.
        normal = np.cross(*gaps.swapaxes(0, 1)) if len(a.T) > 2 else gaps[:, 0, ::-1] * [1, -1]
        with np.errstate(all="ignore"):
            shares = normal / normal.sum(axis=1, keepdims=True)
        inside = ((shares > 0) & (shares < 1)).all(axis=1, keepdims=True)
        return np.where(inside, shares, np.nan)[:, :-1]

    def why_no_orbit(self) -> str | None:
        if self._chain.mutates:
            return None
        (a, rule), names = self._chain.split(self.extremes()), self._chain.strategies
        felt = np.sign(rule.selection) * a
        if (felt == felt[:, :1]).all():
            return "Selection does not act: the shares stay wherever they start."
        for s, t in permutations(range(len(names)), 2):
            if (felt[:, s] > felt[:, t]).all():
                return (
                    f"At every phase {names[s]} earns more than {names[t]} against every strategy,"
                    f" so {names[t]} dies out, and there is no interior orbit."
                )
        return None


def _all_shares(odds: Floats) -> Floats:
    """[strategy, ...], each to full relative accuracy."""
    shares, rest = [], 1.0
    for k in range(odds.shape[-1]):
        shares.append(rest * expit(odds[..., k]))
        rest = rest * expit(-odds[..., k])
    return np.array([*shares, rest])
