"""Solving u = b + A′·u state by state, where A′ is a non-negative A less its slowest modes.

GMRES (Saad and Schultz 1986) weighs each state by the Neumann series s = b + A·b + …, cut off
after n terms. Since (I − A)⁻¹ is non-negative and commutes with A, a residual of at most ε·s leaves
a relative error of at most n·ε in every state. Each cycle starts from the true residual.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpc_floquet.engines.propagator import Propagator
from hpc_floquet.linalg.recycling import RecyclingSolver
from hpc_floquet.runtime.parallel import Floats

# The least scale of a state. Underflow in the engine costs far less than rounding does at this.
SMALLEST_SCALE = 1e-290
_MOST_TERMS = 256
_MOST_CYCLES = 16
# A solution this much larger than its scale shows that the scale needs more terms.
_POOR_SCALE = 30


@dataclass
class NeumannSeries:
    """The sum of `terms` terms and of a least scale, and the last of the terms."""

    total: Floats
    last: Floats
    terms: int = 1


class Solution(NamedTuple):
    """`unit` is the size, by state, below which `error` is no longer relative."""

    values: Floats
    error: float
    unit: Floats


class DeflatedSolver:
    """Every method is collective.

    `apply(z)` is A·z and `deflate(z, A·z)` is A′·z, each as a new block. `capacity` products are
    kept to speed up later solves. `rounding` is the relative error of a product.
    """

    def __init__(
        self,
        propagator: Propagator,
        apply: Callable[[Floats], Floats],
        deflate: Callable[[Floats, Floats], Floats],
        capacity: int,
        rounding: float = 0.0,
    ) -> None:
        self._propagator, self._grid = propagator, propagator.grid
        self._apply, self._deflate, self._rounding = apply, deflate, rounding
        self._krylov = RecyclingSolver(self._grid, self._deflated, capacity)

    def series(self, first: Floats, least: Floats | float = SMALLEST_SCALE) -> NeumannSeries:
        """The series from `first` ≥ 0, up to a term that doubles it nowhere."""
        series = NeumannSeries(first + least, first)
        while self._add_term(series) > 1 and series.terms < _MOST_TERMS:
            pass
        return series

    def solve(
        self,
        source: Floats,
        series: NeumannSeries,
        goal: float,
        guess: Floats | None = None,
        norm: Callable[[Floats], float] | None = None,
    ) -> Solution:
        """The best solution found on the way to an error of `goal`.

        The error is the number of terms times the `norm` of the residual's magnitudes, which by
        default is their largest ratio to the series.
        """
        grid = self._grid
        solution, residual = np.zeros(grid.shape), source
        if guess is not None:
            solution, residual = guess, source + (self._deflated(guess) - guess)
        best, previous, stalls = Solution(solution, math.inf, series.total), math.inf, 0
        for _ in range(_MOST_CYCLES):
            scale, terms = series.total, series.terms
            solution = solution + self._krylov.correction(residual, scale, goal / terms)
            # The check must see this very solution, not a checkpoint's near copy of it.
            with self._propagator.unjournalled():
                residual = source + (self._deflated(solution) - solution)
            excess = grid.max(np.abs(solution) / scale)
            size = norm(np.abs(residual)) if norm else grid.max(np.abs(residual) / scale)
            # Rounded chances bias every product alike, which no residual shows.
            unseen = terms * self._rounding * excess
            error = max(terms * size, unseen)
            if error < best.error:
                best = Solution(solution, error, scale / terms)
            if self._propagator.progress is not None:
                self._propagator.progress.note(f"error {error:.1e}")
            if error <= goal:
                break
            if not error < 0.1 * previous:
                stalls += 1
                if excess > _POOR_SCALE and 2 * terms <= _MOST_TERMS and stalls <= 6:
                    for _ in range(terms):
                        self._add_term(series)
                elif stalls > 1:
                    break
                if error > 1e3 * series.terms * self._rounding * excess:
                    self._krylov.forget()
            previous = error
        return best

    def _deflated(self, block: Floats) -> Floats:
        return self._deflate(block, self._apply(block))

    def _add_term(self, series: NeumannSeries) -> float:
        """Returns the largest ratio of the new term to the sum before it."""
        term = self._apply(series.last)
        self._krylov.remember(series.last, self._deflate(series.last, term))
        growth = self._grid.max(term / series.total)
        series.total, series.last, series.terms = series.total + term, term, series.terms + 1
        return growth
