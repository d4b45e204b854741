"""The result of `fixation`, and how it reads."""

from itertools import product

import numpy as np

from hpc_floquet.results import text
from hpc_floquet.results.result import Result
from hpc_floquet.results.text import Row


def start_counts(result: Result) -> list[int]:
    return [result.values[f"start_{name}"] for name in result.case.axis_names]


def start_row(result: Result) -> Row:
    words = result.case.wording
    state = words.state(start_counts(result)) + words.counted
    if result.case.rounds == 1:
        return "Start", state
    return "Start", f"{state}, just before {_season(result, result.start_round)}"


def _season(result: Result, round_number: int) -> str:
    """A round with its phase, and with its label if it has one."""
    where = f"phase {round_number / result.case.rounds:.3f}"
    if label := result.case.wording.round_label(round_number):
        where += f", {label}"
    return f"round {round_number} ({where})"


class FixationResult(Result):
    """The chance of each end and the mean times, from one start and as maps over all."""

    kind = "fixation"
    title = "Fixation"

    def _summary_rows(self) -> list[Row]:
        words, rows = self.case.wording, [start_row(self)]
        if self.case.exits != self.case.ends:
            rows.append(("Time to the boundary", self._time(self.time_to_boundary)))
        rows.append((f"Time to {words.ending}", self._time(self.time_to_end)))
        for e, end in enumerate(self.case.ends):
            lines = [words.describe_end(end), self._chance(e, end), *self._seasons(e)]
            rows.append((f"{words.end.capitalize()} {end}", "\n  ".join(filter(None, lines))))
        return [*rows, *self._check_rows()]

    def _time(self, rounds: float | None) -> str:
        if rounds is None:
            return "unknown"
        shown = text.with_relative_error(rounds, self.time_error) if rounds else 0
        return f"{shown} {self.case.time_unit}s"

    def _chance(self, e: int, end: str) -> str:
        chance = self.end_probabilities[end]
        if chance is None:
            return "probability unknown"
        if not self._is_reachable(e):
            return "cannot be reached from this start"
        if not chance:
            return f"probability below {self.smallest_probability:.0e}"
        shown = text.with_relative_error(chance, self.probability_error)
        return f"probability {shown}, mean time {self._time(self.time_to_end_given[end])}"

    def _is_reachable(self, e: int) -> bool:
        if "reachable" in self.arrays:
            return bool(self.reachable[e])
        # A file of the first release, in which a count stays at either end of its axis.
        pairs = zip(start_counts(self), self.case.sizes, strict=True)
        last = product(*([count] if count in (0, size) else [0, size] for count, size in pairs))
        return e in self.case.end_at(tuple(np.array(list(last)).T))

    def _seasons(self, e: int) -> list[str]:
        """The best and the worst time to start, if the season makes a visible difference."""
        chances = self.probability_by_round[:, e]
        if not np.ptp(chances) > max(1e-3, 10 * self.probability_error) * chances.max():
            return []
        digits = min(4, text.supported_digits(self.probability_error))

        def shown(chance: float) -> str:
            return f"{chance:.{digits}g}" if chance else f"below {self.smallest_probability:.0e}"

        return [
            f"{word} {shown(chances[k])} for a start in {_season(self, int(self.round[k]))}"
            for word, k in (("highest", chances.argmax()), ("lowest ", chances.argmin()))
        ]

    def _check_rows(self) -> list[Row]:
        probabilities, times = map(text.estimate, (self.probability_error, self.time_error))
        return self._verdict_rows(f"probabilities {probabilities}, times {times} (relative)")
