"""Finding a leap's leading eigenvector, right in every entry, with an estimate of its error."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from hpc_floquet.engines.propagator import TOP, PeriodLimitError, raise_to_top
from hpc_floquet.linalg import krylov
from hpc_floquet.linalg.doeblin import doeblin_bound
from hpc_floquet.linalg.symmetry import SymmetrisedTransform
from hpc_floquet.linalg.transforms import SpectralTransform
from hpc_floquet.linalg.vectors import (
    FLOOR,
    ROUNDING_LIMIT,
    Estimate,
    Growth,
    generic_start,
    projective_distance,
    rounding,
)
from hpc_floquet.linalg.wells import weigh_wells
from hpc_floquet.runtime.grid import State
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.storage.scaled_state import ScaledState

OUT_OF_PERIODS = "the limit on periods was reached. Raise it with `max_periods`"

# The error is the residual times the slowest relaxation time, which Ritz values only estimate.
_SAFETY = 3.0
# A mode that decays this many times faster than the residual has shown up among the Ritz values.
_VISIBLE = 1e4
# Whatever the tolerance, the residual must be small enough for the last line to mean something.
_LOOSEST_RESIDUAL = 1e-9
# Spreads below the first two make good weights. Above the third, weights are too wild to use.
_GOOD_WEIGHTS = 6.0
_REFILLED_WEIGHTS = 1.0
_USABLE_WEIGHTS = 40.0
_MOST_STALLS = 4
_MOST_CHECKS = 200


def find_state(
    transform: SpectralTransform,
    tol: float,
    checked_leap: Callable[[Floats], ScaledState] | None = None,
) -> Estimate:
    """Collective. The Floquet state d(0). Its errors exceed `tol` if it could not be found.

    `checked_leap` stands in for `leap.apply` on vectors that may prove to be the answer, for a
    caller who wants to record the period while it is played anyway.
    """
    return _Search(transform, tol, checked_leap=checked_leap).run()


def find_left(transform: SpectralTransform, tol: float, state: Estimate) -> Estimate:
    """Collective. The left vector that belongs to `state`."""
    if not transform.grid.absorbing:  # Nothing is lost, so every start is as good as any other.
        return Estimate.with_error(np.full(transform.grid.shape, TOP / 2), 0.0)
    return _Search(transform, tol, state).run()


class _Search:
    """For the right vector, or for the left one that belongs to `density` if that is given."""

    def __init__(
        self,
        transform: SpectralTransform,
        tol: float,
        density: Estimate | None = None,
        checked_leap: Callable[[Floats], ScaledState] | None = None,
    ) -> None:
        self._transform, self._grid, self._tol, self._density = (
            transform,
            transform.grid,
            tol,
            density,
        )
        self._transposed = density is not None
        self._apply = checked_leap or partial(transform.apply, transposed=self._transposed)
        self._best = generic_start(transform)
        self._best_residual = math.inf
        self._growth = Growth(1.0, 0)
        self._relaxation_rounds = 0.0
        self._residual_ceiling = _LOOSEST_RESIDUAL

    def run(self) -> Estimate:
        estimate = None
        with suppress(PeriodLimitError):
            if self._is_one_well():
                error = self._amplification * self._best_residual
                doubt = None if error <= self._tol else ROUNDING_LIMIT
                estimate = Estimate.with_error(self._best, error, doubt)
                # Weighing wells gains nothing where rounding, not a slow mode, is the limit.
                if error <= self._tol or self._amplification < 100:
                    return estimate
            if not isinstance(self._transform, SymmetrisedTransform):
                group = self._transform.propagator.case.symmetries()
                if len(group) > 1:
                    return _Search(
                        SymmetrisedTransform(self._transform, group), self._tol, self._density
                    ).run()
            return weigh_wells(self._transform, self._tol, self._density)
        unfinished = estimate or Estimate.with_error(self._best, math.inf)
        return replace(unfinished, doubt=OUT_OF_PERIODS)

    @property
    def _noise(self) -> float:
        return rounding(self._transform.rounds)

    @property
    def _amplification(self) -> float:
        """From the residual to the error."""
        return _SAFETY * max(1.0, self._relaxation_rounds / self._transform.rounds)

    @property
    def _target(self) -> float:
        return min(self._tol / self._amplification, self._residual_ceiling)

    def _refine(self) -> None:
        """Alternate plain leaps, which mend the tails, with Krylov solves, which gain digits."""
        vector, previous, stalls = self._best, math.inf, 0
        before_solve = math.inf
        for _ in range(_MOST_CHECKS):
            raise_to_top(self._grid, vector)
            image = self._apply(vector.copy())
            growth = Growth.between(self._grid, vector, image)
            residual = max(projective_distance(self._grid, vector, image.block), self._noise)
            self._transform.note(f"residual {residual:.1e}")
            if residual < self._best_residual:
                self._best, self._best_residual, self._growth = vector, residual, growth
            if residual <= max(self._target, self._noise):
                return
            falling_fast = residual < 0.7 * previous or previous == math.inf
            # Entries that a solve dropped must be refilled well, or the next would drop them too.
            good = _GOOD_WEIGHTS if before_solve == math.inf else _REFILLED_WEIGHTS
            if residual > _USABLE_WEIGHTS or (residual > good and falling_fast):
                vector, previous = image.block, residual
                continue
            stalls += residual > (0.5 if residual < 1 else 0.95) * before_solve
            if stalls == _MOST_STALLS or (stalls and self._best_residual < 4 * self._noise):
                return
            # The first solve aims just at the target. One that follows must not fall short again.
            aim = self._target / (1 if residual > 1 else 5)
            before_solve, previous = residual, math.inf
            better = krylov.improve(
                self._transform, vector, image.block, growth, aim, self._transposed
            )
            vector = better.vector
            self._transform.propagator.anchor(vector)
            self._relaxation_rounds = max(
                self._relaxation_rounds, better.relaxation * self._transform.rounds
            )
            if better.ran_out_of_steps:
                stalls += 1
                if stalls == _MOST_STALLS:
                    return
                self._transform.lengthen()
                self._best_residual = before_solve = math.inf

    def _is_one_well(self) -> bool:
        """Whether the residual is on target, and small enough to expose the slowest mode."""
        for _ in range(2):
            self._refine()
            if self._best_residual > max(self._target, 4 * self._noise):
                return False
            share = self._doeblin_bound(_VISIBLE * self._best_residual)
            if share >= _VISIBLE * self._best_residual:
                return True
            self._residual_ceiling = share / _VISIBLE / 2
            if self._residual_ceiling < 4 * self._noise:
                return False
        return False

    def _doeblin_bound(self, enough: float) -> float:
        def share_from(peak: State) -> float:
            return doeblin_bound(
                self._transform, self._best, self._growth, peak, enough, self._transposed
            )

        share = 0.0 if self._transposed else share_from(self._grid.argmax(self._best))
        if share >= enough:
            return share
        # The highest peak may only collect what a longer-lived region sheds. The survivors'
        # ancestors are where the right and the left vector overlap most.
        if self._density is not None:
            partner = self._density.vector
        else:
            partner = generic_start(self._transform)
            for _ in range(4):
                self._transform.apply(partner, transposed=True)
        overlap = np.log(self._best + FLOOR) + np.log(partner + FLOOR)
        return max(share, share_from(self._grid.argmax(overlap)))
