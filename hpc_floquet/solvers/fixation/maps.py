"""The chances and times from every start, with their error estimates."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hpc_floquet.engines.propagator import Propagator
from hpc_floquet.linalg.deflated import SMALLEST_SCALE
from hpc_floquet.linalg.vectors import EPSILON, rounding
from hpc_floquet.runtime.grid import Mask, State
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.solvers.fixation.boundary import solve_boundary
from hpc_floquet.solvers.fixation.boundary_chains import BoundaryChain
from hpc_floquet.solvers.fixation.interior import Answer, InteriorSolver
from hpc_floquet.solvers.fixation.reachability import cut_off_from
from hpc_floquet.solvers.fixation.stroboscopic import StroboscopicMap
from hpc_floquet.solvers.start import Start, end_masks

# Flows underflow below SMALLEST_SCALE, and a chance is a flow times a time. So the longer the
# times, the larger the chances that cannot be told from zero: this, times the longest time.
_UNRESOLVED_FLOW = 1e10 * SMALLEST_SCALE
LONGEST_TIME = 1e260


class TooLongError(Exception):
    """Some mean time passes LONGEST_TIME. Raised on every rank."""


class Maps:
    """Blocks by starting state, filled in stages. What has not been computed is NaN.

    `joint_times[e]` is E[time to an end; that end is e], and `cut_off[e]` marks the states that are
    known to have no path to it. Every method is collective.
    """

    def __init__(self, propagator: Propagator, start_round: int) -> None:
        self._propagator, self._grid = propagator, propagator.grid
        self._step = StroboscopicMap(propagator, start_round)
        self._inside, self._ends = self._step.inside, end_masks(propagator.case, self._grid)
        self.chances, self.joint_times = np.full((2, *self._ends.shape), math.nan)
        self.cut_off = np.zeros(self._ends.shape, bool)
        self.time_to_boundary = np.where(self._inside, math.nan, 0.0)
        self.probability_error = self.time_error = math.inf
        self.smallest_probability = _UNRESOLVED_FLOW
        self.wells = 0

    def compute(self, chains: Sequence[BoundaryChain], tol: float, capacity: int) -> None:
        """`capacity` is the number of products that the linear solver may keep."""
        step, inside, case = self._step, self._inside, self._propagator.case
        outer_chances, outer_times, self.cut_off = solve_boundary(
            self._propagator, chains, step.rounds.start
        )
        if self._propagator.progress is not None:
            self._propagator.progress.note("interior")
        self.chances[:, ~inside] = outer_chances[:, ~inside]
        self.joint_times[:, ~inside] = outer_times[:, ~inside]
        longest = self._longest(outer_times.sum(axis=0))
        self.smallest_probability = _UNRESOLVED_FLOW * longest
        # The rates are rounded too, and a path across the grid multiplies some N of them.
        of_boundary = rounding(case.rounds) + EPSILON * 4 * sum(case.sizes)

        arrivals = [step.expect(chances) for chances in outer_chances]
        solver = InteriorSolver(step, np.sum(arrivals, axis=0), tol, capacity)
        self.wells = len(solver.wells)
        everywhere, nowhere = np.ones(self._grid.shape), np.zeros(self._grid.shape)
        answer = solver.solve(step.expect_time(everywhere, nowhere, ~inside))
        longest += self._longest(np.abs(answer.values))
        self.smallest_probability = _UNRESOLVED_FLOW * longest
        time_errors = [self._keep(answer, self.time_to_boundary, inside)]

        errors = []
        for e, source in enumerate(arrivals):
            answer = solver.solve(source)
            least = np.where(inside, answer.values - answer.errors, outer_chances[e])
            unsure = ~(least > self.smallest_probability) & ~self.cut_off[e]
            self.cut_off[e] |= self._cut_off_from(self._ends[e], unsure)
            errors.append(self._keep(answer, self.chances[e], inside & ~self.cut_off[e]))
        # Nothing above makes the chances add up to 1, so this checks all of them at once.
        errors.append(self._largest(np.abs(self.chances.sum(axis=0) - 1)))
        self.probability_error = max(errors) + of_boundary
        np.minimum(self.chances, 1.0, out=self.chances)

        for e, end in enumerate(self._ends):
            answer = solver.solve(step.expect_time(self.chances[e], outer_times[e], end))
            time_errors.append(self._keep(answer, self.joint_times[e], inside & ~self.cut_off[e]))
        # A chance enters a conditional time twice: through its source, and as its divisor.
        self.time_error = max(time_errors) + 2 * self.probability_error

    def trapped_state(self) -> State | None:
        """A state from which no end can be reached, if there is one."""
        ended = np.asarray(self._ends.any(axis=0))
        trapped = self._cut_off_from(ended, ~ended).astype(float)
        return self._grid.argmax(trapped) if self._grid.sum(trapped) else None

    def probabilities(self) -> Floats:
        return np.where(self.chances < self.smallest_probability, 0.0, self.chances)

    def times_given(self) -> Floats:
        """The mean time given each end; NaN where it is unknown or undefined."""
        given = np.full_like(self.chances, math.nan)
        total = self.joint_times.sum(axis=0)
        for e, (chances, joint) in enumerate(zip(self.chances, self.joint_times, strict=True)):
            too_rare = chances < self.smallest_probability
            # A path too rare to resolve could still last long enough to weigh in the mean.
            unresolved = self.smallest_probability * self._largest(
                total[~self.cut_off[e] & too_rare & (total > 0)]
            )
            known = self._ends[e] | (~too_rare & (joint >= unresolved))
            np.divide(joint, chances, out=given[e], where=known)
        return given

    def chances_by_round(self, start: Start, rounds: list[int]) -> Floats:
        """[round, end]: the chances from the same state, had it begun in each of `rounds`."""
        period = self._propagator.case.rounds
        delays = (np.array(rounds) - start.round) % period
        order = np.argsort(-delays)
        by_round = np.empty((len(rounds), len(self._ends)))
        for e, chances in enumerate(self.chances):
            block, exponent = chances.copy(), 0
            for k, (end, first) in zip(order, pairwise([period, *delays[order]]), strict=True):
                stretch = range(start.round + int(first), start.round + int(end))
                with self._propagator.unjournalled():
                    exponent += self._propagator.transposed(block, stretch).exponent
                by_round[k, e] = math.ldexp(start.read(self._grid, block), exponent)
        return np.where(by_round < self.smallest_probability, 0.0, np.minimum(by_round, 1.0))

    def _cut_off_from(self, goal: Mask, asked: Mask) -> Mask:
        return cut_off_from(self._propagator, self._step.rounds.start, goal, asked)

    def _keep(self, answer: Answer, target: Floats, positive: Mask) -> float:
        """Store `answer` where it is `positive`, and 0 in the rest of the interior.

        Returns its largest relative error.
        """
        values = np.maximum(answer.values[positive], 0.0)
        target[self._inside], target[positive] = 0.0, values
        with np.errstate(over="ignore", invalid="ignore"):
            return self._largest(
                answer.errors[positive] / np.maximum(values, self.smallest_probability)
            )

    def _largest(self, values: Floats) -> float:
        return max(0.0, self._grid.max(np.where(np.isnan(values), math.inf, values)))

    def _longest(self, times: Floats) -> float:
        longest = self._largest(times)
        if longest > LONGEST_TIME:
            raise TooLongError
        return longest
