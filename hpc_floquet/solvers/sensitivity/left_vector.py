"""The left vector l, in a form whose differences between neighbouring states are accurate.

At a long lifetime l is 1 but for rounding wherever the density lies. Its shortfall v = 1 − l is
solved for instead: λv = Uᵀv + a − (1 − λ) with d·v = 0, a being the chance of absorption.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpc_floquet.engines.propagator import TOP
from hpc_floquet.linalg import recycling
from hpc_floquet.linalg.leading_vector import find_left
from hpc_floquet.linalg.transforms import PeriodPower, SpectralTransform
from hpc_floquet.linalg.vectors import Estimate
from hpc_floquet.runtime.parallel import Floats

# Both vectors are held at about this height, so that their product fits a double.
HEIGHT = 2.0**480
# If a leap absorbs more than this share, l itself varies enough.
_SHORT_LIFE = 0.05
_TARGET = 1e-11
_LEFT_TOLERANCE = 1e-9
_MOST_TERMS = 64
_MOST_CYCLES = 4
_SMALLEST_SCALE = 1e-290
# A shortfall above this is known to several digits from l.
_VISIBLE = 1e-6
# Times HEIGHT², this must fit a double.
_LARGEST_GUESS = 1e10


@dataclass(frozen=True)
class Prospects:
    """l is proportional to `edge` − `block`. `error` is the relative error of its differences."""

    block: Floats
    edge: float
    error: float


def find_prospects(
    transform: SpectralTransform, state: Estimate, left: Estimate | None
) -> Prospects:
    """Collective. `leap` must not have been lengthened; `left` is found here if it is needed."""
    shortfall = _Shortfall(transform, state.vector)
    if shortfall.loss <= _SHORT_LIFE * HEIGHT:
        found = shortfall.solve(np.zeros(transform.grid.shape))
        if found.error <= _LEFT_TOLERANCE or not shortfall.loss > _SMALLEST_SCALE:
            return found
    left = left or find_left(transform, _LEFT_TOLERANCE, state)
    if shortfall.loss > _SHORT_LIFE * HEIGHT:
        return Prospects(left.vector * (HEIGHT / TOP), 0.0, left.error * HEIGHT / shortfall.loss)
    # In a second well v is far from 0 and too slow for GMRES, but there l gives it away.
    scaled = left.vector * (HEIGHT / TOP)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        guess = 1 - scaled / np.float64(shortfall.mean(scaled))
    if transform.grid.max(np.where(np.isnan(guess), math.inf, np.abs(guess))) > _LARGEST_GUESS:
        return Prospects(scaled, 0.0, math.inf)
    return shortfall.solve(np.where(np.abs(guess) > _VISIBLE, guess * HEIGHT, 0.0), left.error)


class _Shortfall:
    """The equation for v over one leap, in units in which the edge is worth HEIGHT."""

    def __init__(self, transform: SpectralTransform, density: Floats) -> None:
        self._transform, self._grid = transform, transform.grid
        self._density = density * (HEIGHT / TOP)
        self._mass = self._grid.sum(self._density)
        whole_periods = isinstance(transform, PeriodPower)
        rounds = range(int(transform.rounds) if whole_periods else 1)
        scaled = transform.propagator.transposed(np.zeros(self._grid.shape), rounds, edge=HEIGHT)
        self._absorption = np.ldexp(scaled.block, scaled.exponent)
        if not whole_periods:  # A resolvent sums the exits over a random number of rounds.
            self._absorption = transform.rounds * self._expect(self._absorption)
        self.loss = self.mean(self._absorption)

    def mean(self, block: Floats) -> float:
        return self._grid.sum(self._density * block) / self._mass

    def _expect(self, block: Floats) -> Floats:
        scaled = self._transform.apply(block.copy(), transposed=True)
        return np.ldexp(scaled.block, scaled.exponent)

    def _deflated(self, block: Floats, image: Floats | None = None) -> Floats:
        image = self._expect(block) if image is None else image
        return image / (1 - self.loss / HEIGHT) - self.mean(block)

    def solve(self, guess: Floats, guess_error: float = 0.0) -> Prospects:
        grid = self._grid
        if not self.loss > _SMALLEST_SCALE:
            return Prospects(guess, HEIGHT, math.inf)
        capacity = recycling.affordable_capacity(grid, 0) // 4
        krylov = recycling.RecyclingSolver(grid, self._deflated, capacity)
        term = self._absorption
        scale, terms = term + self.loss + np.abs(guess), 1
        while terms < _MOST_TERMS:
            image = self._expect(term)
            krylov.remember(term, self._deflated(term, image))
            growth = grid.max(image / scale)
            scale, term, terms = scale + image, image, terms + 1
            if growth <= 1:
                break

        source = (self._absorption - self.loss) / (1 - self.loss / HEIGHT)
        solution, best = guess, Prospects(guess, HEIGHT, math.inf)
        residual = source + (self._deflated(guess) - guess) if guess_error else source
        for _ in range(_MOST_CYCLES):
            solution = solution + krylov.correction(residual, scale, _TARGET)
            with self._transform.propagator.unjournalled():
                residual = source + (self._deflated(solution) - solution)
            # A residual acts like a wrong chance of absorption, so it counts as the density has it.
            error = terms * self.mean(np.abs(residual)) / self.loss + guess_error
            stalled = not error < 0.1 * best.error
            if error < best.error:
                best = Prospects(solution, HEIGHT, error)
            if stalled or error <= _LEFT_TOLERANCE:
                break
        return best
