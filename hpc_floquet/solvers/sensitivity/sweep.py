# mypy: ignore-errors
"""One pass backwards through the period, in which each round meets its density and left vector.

The density can only be carried forwards, and M copies would not fit. So the period is cut into
parts, and those again, and only the density at the start of each part is kept: with L levels, the
density is played L times and about L·M^(1/L) copies are held.
"""

import math

import numpy as np

from hpc_floquet.engines.halo import Halo, rows_with_halo
from hpc_floquet.engines.propagator import (
    TOP,
    Propagator,
    closing_together,
    raise_to_top,
)
from hpc_floquet.processes.two_populations.derivatives import bias_derivatives
from hpc_floquet.runtime.parallel import Floats, sum_over_ranks
from hpc_floquet.solvers.sensitivity import kernel
from hpc_floquet.solvers.sensitivity.left_vector import HEIGHT, Prospects

_MOST_PARTS = 24
# What a product of the two vectors can lose to underflow, in one state.
_UNSEEN = 1e-300 * HEIGHT


class Sweep:
    """After `run`, the sums below are derivatives of log λ_T, divided by exp(`log_unit`).

    Their last axes are [population, 5]: that population's four payoffs, and w.
    """

    def __init__(self, propagator: Propagator, prospects: Prospects, log_unit: float) -> None:
        self._propagator, self._grid = propagator, propagator.grid
        self._later, self._edge = prospects.block.copy(), prospects.edge
        self._log_unit = log_unit
        rounds = propagator.case.rounds
        levels = max(1, math.ceil(math.log(rounds, _MOST_PARTS)))
        self._parts = math.ceil(rounds ** (1 / levels))
        self.by_round = np.zeros((rounds, 2, 5))
        # Over all rounds: the magnitudes of the terms, and of what was subtracted to get them.
        self.gross, self.level = np.zeros((2, 2, 5))
        # The largest share of a round's normalisation, or of its sums, that may have underflowed.
        self.underflow = 0.0

    def run(self, density: Floats) -> None:
        """Collective. `density` is d(0), scaled to TOP."""
        grid = self._grid
        self._framed = np.full((len(grid.rows) + 2, grid.width + 2), self._edge)
        held = rows_with_halo(grid, grid.comm.rank, 1)
        first = held.start - grid.rows.start + 1
        halo = Halo(grid, 1, self._framed[first : first + len(held)])
        with closing_together(halo), self._propagator.unjournalled():
            self._reverse(density.copy(), range(self._propagator.case.rounds), halo)
        self.by_round, self.gross, self.level = (
            sum_over_ranks(grid.comm, sums) for sums in (self.by_round, self.gross, self.level)
        )

    def _reverse(self, density: Floats, rounds: range, halo: Halo) -> None:
        if len(rounds) <= self._parts:
            self._reverse_rounds(density, rounds, halo)
            return
        length = -(-len(rounds) // self._parts)
        parts = [rounds[start : start + length] for start in range(0, len(rounds), length)]
        densities = [density]
        for part in parts[:-1]:
            densities.append(self._propagator.forward(densities[-1].copy(), part).block)
        for part in reversed(parts):
            self._reverse(densities.pop(), part, halo)

    def _reverse_rounds(self, density: Floats, rounds: range, halo: Halo) -> None:
        grid, engine, later = self._grid, self._propagator.engine, self._later
        self._propagator.charge(2 * len(rounds) - 1)
        if not self._edge:
            raise_to_top(grid, later)
            later *= HEIGHT / TOP
        densities = [density * (HEIGHT / TOP)]
        for m in rounds[:-1]:
            densities.append(densities[-1].copy())
            engine.forward(densities[-1], range(m, m + 1))

        rule, x, y = engine.case.update_rule, grid.shares[0][:, 0], grid.shares[1][0]
        payoffs = engine.case.payoffs(np.array(rounds))
        weights_a, weights_b = rule.weights(payoffs[:, 0], y), rule.weights(payoffs[:, 1], x)
        by_column, by_row = (np.zeros((len(rounds), 3, len(shares))) for shares in (y, x))
        for k in reversed(range(len(rounds))):
            self._framed[1:-1, 1:-1] = later
            halo.exchange()
            rates = (x, y, weights_a[k], weights_b[k], rule.divides or None)
            kernel.respond(densities[k], self._framed, *rates, by_column[k], by_row[k])
            engine.transposed(later, rounds[k : k + 1], self._edge)

        # The overlap of the two vectors is the same in all these rounds.
        overlap = grid.sum(densities[0] * (self._edge - later))
        log_size = math.log(abs(overlap)) + self._log_unit if overlap else -math.inf
        if log_size < math.log(_UNSEEN):
            self.underflow = math.inf
            return
        unit = -math.copysign(math.exp(log_size), overlap)
        self.underflow = max(self.underflow, _UNSEEN * grid.states / abs(unit))
        for population, (sums, shares) in enumerate([(by_column, y), (by_row, x)]):
            slopes = bias_derivatives(rule, payoffs[:, population], shares)
            sums /= unit
            net = np.einsum("mn,mpn->mp", sums[:, kernel.NET], slopes)
            self.by_round[rounds.start : rounds.stop, population] = net
            sizes = np.einsum("mkn,mpn->kp", np.abs(sums), np.abs(slopes))
            self.gross[population] += sizes[kernel.GROSS]
            self.level[population] += sizes[kernel.LEVEL]
