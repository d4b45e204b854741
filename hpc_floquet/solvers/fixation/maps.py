# mypy: ignore-errors
"""The chances and times from every start, with their error estimates."""

import math
from itertools import pairwise

import numpy as np

from hpc_floquet.engines.propagator import Propagator
from hpc_floquet.linalg.vectors import EPSILON, rounding
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.solvers.fixation.edges import solve_edges
from hpc_floquet.solvers.fixation.interior import SMALLEST_SCALE, Answer, InteriorSolver
from hpc_floquet.solvers.fixation.stride import Stride
from hpc_floquet.solvers.start import Start, corner_masks

# Flows underflow below SMALLEST_SCALE, and a chance is a flow times a time. So the longer the
# times, the larger the chances that cannot be told from zero: this, times the longest time.
_UNRESOLVED_FLOW = 1e10 * SMALLEST_SCALE
LONGEST_TIME = 1e260


class TooLongError(Exception):
    """Some mean time passes LONGEST_TIME. Raised on every rank."""


class Maps:
    """Blocks by starting state, filled in stages. What has not been computed is NaN.

    `joint_times[c]` is E[time to fixation; corner c]. Every method is collective.
    """

    def __init__(self, propagator: Propagator, start_round: int) -> None:
        self._propagator, self._grid = propagator, propagator.grid
        self._stride = Stride(propagator, start_round)
        self._inside, self._corners = self._stride.inside, corner_masks(self._grid)
        self.chances, self.joint_times = np.full((2, 4, *self._grid.shape), math.nan)
        self.time_to_boundary = np.where(self._inside, math.nan, 0.0)
        self.probability_error = self.time_error = math.inf
        self.smallest_probability = _UNRESOLVED_FLOW
        self.wells = 0

    def compute(self, tol: float, capacity: int) -> None:
        """`capacity` is the number of products that the linear solver may keep."""
        stride, inside, case = self._stride, self._inside, self._propagator.case
        edge_chances, edge_times = solve_edges(self._propagator, stride.rounds.start)
        if self._propagator.progress is not None:
            self._propagator.progress.note("interior")
        self.chances[:, ~inside] = edge_chances[:, ~inside]
        self.joint_times[:, ~inside] = edge_times[:, ~inside]
        longest = self._longest(edge_times.sum(axis=0))
        self.smallest_probability = _UNRESOLVED_FLOW * longest
        # The rates are rounded too, and a path across the grid multiplies some N of them.
        of_edges = rounding(case.rounds) + EPSILON * 4 * (case.size_a + case.size_b)

        arrivals = [stride.expect(chances) for chances in edge_chances]
        solver = InteriorSolver(stride, np.sum(arrivals, axis=0), tol, capacity)
        self.wells = len(solver.wells)
        everywhere, nowhere = np.ones(self._grid.shape), np.zeros(self._grid.shape)
        answer = solver.solve(stride.expect_time(everywhere, nowhere, ~inside))
        longest += self._longest(np.abs(answer.values))
        self.smallest_probability = _UNRESOLVED_FLOW * longest
        time_errors = [self._keep(answer, self.time_to_boundary)]

        errors = [
            self._keep(solver.solve(source), chances)
            for source, chances in zip(arrivals, self.chances, strict=True)
        ]
        # Nothing above makes the four add up to 1, so this checks all of them at once.
        errors.append(self._largest(np.abs(self.chances.sum(axis=0) - 1)))
        self.probability_error = max(errors) + of_edges
        np.minimum(self.chances, 1.0, out=self.chances)

        for c, corner in enumerate(self._corners):
            answer = solver.solve(stride.expect_time(self.chances[c], edge_times[c], corner))
            time_errors.append(self._keep(answer, self.joint_times[c]))
        # A chance enters a conditional time twice: through its source, and as its divisor.
        self.time_error = max(time_errors) + 2 * self.probability_error

    def probabilities(self) -> Floats:
        return np.where(self.chances < self.smallest_probability, 0.0, self.chances)

    def times_given(self) -> Floats:
        """The mean time to fixation given each corner; NaN where it is unknown or undefined."""
        grid, given = self._grid, np.full_like(self.chances, math.nan)
        total = self.joint_times.sum(axis=0)
        for c, (chances, joint) in enumerate(zip(self.chances, self.joint_times, strict=True)):
            end_i, end_j = divmod(c, 2)
            reachable = (grid.shares[0] != 1 - end_i) & (grid.shares[1] != 1 - end_j)
            too_rare = chances < self.smallest_probability
            # A path too rare to resolve could still last long enough to weigh in the mean.
            doubt = self.smallest_probability * self._largest(
                total[reachable & too_rare & (total > 0)]
            )
            known = self._corners[c] | (~too_rare & (joint >= doubt))
            np.divide(joint, chances, out=given[c], where=known)
        return given

    def chances_by_round(self, start: Start, rounds: list[int]) -> Floats:
        """[round, corner]: the chances from the same state, had it begun in each of `rounds`."""
        period = self._propagator.case.rounds
        delays = (np.array(rounds) - start.round) % period
        order = np.argsort(-delays)
        by_round = np.empty((len(rounds), 4))
        for c, chances in enumerate(self.chances):
            block, exponent = chances.copy(), 0
            for k, (end, first) in zip(order, pairwise([period, *delays[order]]), strict=True):
                stretch = range(start.round + int(first), start.round + int(end))
                with self._propagator.unjournalled():
                    exponent += self._propagator.transposed(block, stretch).exponent
                by_round[k, c] = math.ldexp(start.read(self._grid, block), exponent)
        return np.where(by_round < self.smallest_probability, 0.0, np.minimum(by_round, 1.0))

    def _keep(self, answer: Answer, target: Floats) -> float:
        """Store the interior of `answer`, and return its largest relative error."""
        values = np.maximum(answer.values[self._inside], 0.0)
        target[self._inside] = values
        with np.errstate(over="ignore", invalid="ignore"):
            return self._largest(
                answer.errors[self._inside] / np.maximum(values, self.smallest_probability)
            )

    def _largest(self, values: Floats) -> float:
        return max(0.0, self._grid.max(np.where(np.isnan(values), math.inf, values)))

    def _longest(self, times: Floats) -> float:
        longest = self._largest(times)
        if longest > LONGEST_TIME:
            raise TooLongError
        return longest
