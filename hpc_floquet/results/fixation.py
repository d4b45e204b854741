"""The result of `fixation`, and how it reads."""

import numpy as np

from hpc_floquet.processes.two_populations.boundary import CORNERS
from hpc_floquet.results import text
from hpc_floquet.results.result import Result, Row


def start_row(result: Result) -> Row:
    state = f"i = {result.start_i}, j = {result.start_j} players on strategy 1"
    if result.case.rounds == 1:
        return "Start", state
    return "Start", f"{state}, just before {_season(result, result.start_round)}"


def _season(result: Result, round_number: int) -> str:
    """A round with its phase, and with the label of its table row if there is one."""
    where = f"phase {round_number / result.case.rounds:.3f}"
    if label := result.case.season.label_at(round_number):
        where += f", {label}"
    return f"round {round_number} ({where})"


class FixationResult(Result):
    """The chance of each corner and the mean times, from one start and as maps over all."""

    kind = "fixation"
    title = "Fixation"

    def _summary_rows(self) -> list[Row]:
        rows = [
            start_row(self),
            ("Time to the boundary", self._time(self.time_to_boundary, self.time_error)),
            ("Time to fixation", self._time(self.time_to_fixation, self.time_error)),
        ]
        for c, corner in enumerate(CORNERS):
            lines = [self.case.describe_corner(corner), self._chance(corner), *self._seasons(c)]
            rows.append((f"Corner {corner}", "\n  ".join(lines)))
        return [*rows, *self._check_rows()]

    def _time(self, rounds: float | None, error: float) -> str:
        if rounds is None:
            return "unknown"
        return f"{text.with_relative_error(rounds, error) if rounds else 0} rounds"

    def _chance(self, corner: str) -> str:
        chance = self.corner_probabilities[corner]
        if chance is None:
            return "probability unknown"
        opposite = (self.size_a * (corner[0] == "0"), self.size_b * (corner[1] == "0"))
        if self.start_i == opposite[0] or self.start_j == opposite[1]:
            return "cannot be reached from this start"
        if not chance:
            return f"probability below {self.smallest_probability:.0e}"
        time = self._time(self.time_to_fixation_given[corner], self.time_error)
        shown = text.with_relative_error(chance, self.probability_error)
        return f"probability {shown}, mean time {time}"

    def _seasons(self, corner: int) -> list[str]:
        """The best and the worst time to start, if the season makes a visible difference."""
        chances = self.probability_by_round[:, corner]
        if not np.ptp(chances) > max(1e-3, 10 * self.probability_error) * chances.max():
            return []
        return [
            f"{word} {chances[k]:.4g} for a start in {_season(self, int(self.round[k]))}"
            for word, k in (("highest", chances.argmax()), ("lowest ", chances.argmin()))
        ]

    def _check_rows(self) -> list[Row]:
        probabilities, times = map(text.estimate, (self.probability_error, self.time_error))
        return self._verdict_rows(f"probabilities {probabilities}, times {times} (relative)")
