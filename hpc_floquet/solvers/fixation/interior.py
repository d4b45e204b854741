"""Solving h = b + A·h over the interior to relative accuracy in every state, for b ≥ 0.

A is the transpose of a stride. Let s = b + A·b + … have n terms. Since (I − A)⁻¹ is non-negative
and commutes with A, a residual of at most ε·s leaves an error of at most n·ε·h. That bound is the
self-check, and s is the scale by which GMRES weighs the states.

In a well, h is so much larger than s that rounding alone would break the bound. So h's mean c over
each well's core is taken out: h = u + Σ c·u_well, where every u solves the same equation for A′,
which is A after subtracting those means. A′ has no long life. The means then obey a small chain
whose rates are read off the u, and which is solved without subtraction.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpc_floquet.linalg.elimination import SmallChain
from hpc_floquet.linalg.recycling import RecyclingSolver
from hpc_floquet.linalg.vectors import EPSILON
from hpc_floquet.runtime.parallel import Floats, sum_over_ranks
from hpc_floquet.solvers.fixation.stride import Stride
from hpc_floquet.solvers.fixation.wells import find_wells

# The least scale of a state. Underflow in the engine costs far less than rounding does at this.
SMALLEST_SCALE = 1e-290
_MOST_TERMS = 256
_MOST_CYCLES = 16
# An answer this much larger than its scale shows that the scale needs more terms.
_POOR_SCALE = 30


@dataclass(frozen=True)
class Answer:
    """A block, and an estimate of its absolute error in each state."""

    values: Floats
    errors: Floats


class InteriorSolver:
    """`absorption` is the chance of reaching the boundary within a stride. All is collective."""

    def __init__(self, stride: Stride, absorption: Floats, tol: float, capacity: int) -> None:
        self._stride, self._grid = stride, stride.grid
        self.wells = find_wells(stride, absorption)
        # Errors add up: a time is a quotient, and with wells it comes from many solves.
        self._goal = tol / (5 + 40 * len(self.wells))
        self._krylov = RecyclingSolver(self._grid, self._deflated, capacity)
        if self.wells:
            self._entries = [self._solve_deflated(well.entry) for well in self.wells]
            columns = [*self._entries, self._solve_deflated(absorption)]
            # A row for each well: its rates into the wells, and last into the boundary.
            self._rates = np.array([self._means(column.values) for column in columns]).T
            self._rate_errors = np.array([self._means(column.errors) for column in columns]).T

    def solve(self, source: Floats) -> Answer:
        answer = self._solve_deflated(source)
        if not self.wells:
            return answer
        values, errors = answer.values, answer.errors
        with np.errstate(invalid="ignore", over="ignore"):
            levels, level_errors = self._levels(self._means(values), self._means(errors))
            for entry, level, error in zip(self._entries, levels, level_errors, strict=True):
                values += level * entry.values
                errors += abs(level) * entry.errors + error * np.abs(entry.values)
        return Answer(values, errors)

    def _levels(self, rewards: Floats, reward_errors: Floats) -> tuple[Floats, Floats]:
        """The means of h over the cores, and how far the errors of their chain can move them."""
        chain = SmallChain(self._rates[:, :-1], self._rates[:, -1])
        levels, errors = chain.total(rewards), np.abs(chain.total(reward_errors))
        for place in np.ndindex(*self._rates.shape):
            moved = self._rates.copy()
            moved[place] += self._rate_errors[place]
            errors += np.abs(SmallChain(moved[:, :-1], moved[:, -1]).total(rewards) - levels)
        return levels, errors

    def _means(self, block: Floats) -> Floats:
        return sum_over_ranks(self._grid.comm, [np.vdot(w.weights, block) for w in self.wells])

    def _deflated(self, block: Floats, image: Floats | None = None) -> Floats:
        """A′·block, from `image` = A·block if that is at hand."""
        image = self._stride.expect(block) if image is None else image
        for well, mean in zip(self.wells, self._means(block), strict=True):
            image = image - mean * well.entry
        return image

    def _solve_deflated(self, source: Floats) -> Answer:
        grid = self._grid
        scale, term, terms = source + SMALLEST_SCALE, source, 1

        def add_term() -> float:
            nonlocal scale, term, terms
            image = self._stride.expect(term)
            self._krylov.remember(term, self._deflated(term, image))
            growth = grid.max(image / scale)
            scale, term, terms = scale + image, image, terms + 1
            return growth

        while add_term() > 1 and terms < _MOST_TERMS:
            pass
        solution, residual = np.zeros(grid.shape), source
        best, previous, stalls = Answer(solution, np.full(grid.shape, math.inf)), math.inf, 0
        least = math.inf
        # Rounded rates bias every product alike, which no residual shows.
        unseen = EPSILON * math.sqrt(len(self._stride.rounds))
        for _ in range(_MOST_CYCLES):
            solution = solution + self._krylov.correction(residual, scale, self._goal / terms)
            # The check must see this very solution, not a checkpoint's near copy of it.
            with self._stride.propagator.unjournalled():
                residual = source + (self._deflated(solution) - solution)
            excess = grid.max(np.abs(solution) / scale)
            error = terms * max(grid.max(np.abs(residual) / scale), unseen * excess)
            if error < least:
                sizes = np.maximum(np.abs(solution), scale / terms) * self._stride.inside
                with np.errstate(over="ignore"):
                    best, least = Answer(solution, error * sizes), error
            if (progress := self._stride.propagator.progress) is not None:
                progress.note(f"error {error:.1e}")
            if error <= self._goal:
                break
            if not error < 0.1 * previous:
                stalls += 1
                if excess > _POOR_SCALE and 2 * terms <= _MOST_TERMS and stalls <= 6:
                    for _ in range(terms):
                        add_term()
                elif stalls > 1:
                    break
                if error > 1e3 * terms * unseen * excess:
                    self._krylov.forget()
            previous = error
        return best
