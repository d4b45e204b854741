"""The result of `evolve`, and how it reads."""

import math
import sys

from hpc_floquet.results import text
from hpc_floquet.results.fixation import start_row
from hpc_floquet.results.result import Result
from hpc_floquet.results.text import Row

# What a round can add to a chance, or take from it, by steps too unlikely for a double.
_UNDERFLOW = 1e-300


class EvolveResult(Result):
    """The distribution after a finite time, and the survival curve up to it."""

    kind = "evolve"
    title = "Distribution in finite time"

    def _summary_rows(self) -> list[Row]:
        case, words, digits = self.case, self.case.wording, self._digits(1.0)
        duration = text.counted(self.duration, "round")
        if case.rounds > 1:
            duration += f" = {self.duration / case.rounds:.6g} periods"
        rows = [start_row(self), ("Duration", duration), ("Survival", self._survival())]
        if self.log_survival is not None:
            among = ", among survivors" * case.absorbs
            means = (f"{a.share} = {self.values[f'mean_{a.share}']:.{digits}f}" for a in case.axes)
            rows.append(("Means", f"{', '.join(means)}   ({words.shares}{among})"))
        if (chances := self.end_probabilities) is not None:
            lines = [
                f"{self._chance(chances[end]):<15} {words.end_label(end)}" for end in case.ends
            ]
            rows.append((f"{words.ended.capitalize()} by then", "\n".join(lines)))
        return rows

    def _digits(self, chance: float) -> int:
        """Rounding and underflow can add up from round to round."""
        rounding = min(self.duration * sys.float_info.epsilon, 0.09)
        return min(9, text.supported_digits(rounding + self.duration * _UNDERFLOW / chance))

    def _chance(self, chance: float) -> str:
        if not chance:
            return "0"
        bound = math.ceil(math.log10(chance + self.duration * _UNDERFLOW))
        digits = self._digits(chance)
        return f"{chance:.{digits}g}" if digits else f"below 1e{bound}"

    def _survival(self) -> str:
        words = self.case.wording
        if not self.case.absorbs:
            return f"1 exactly: {words.never_exits}"
        if self.log_survival is None:
            at_start = self.log_survival_by_time[0] == -math.inf
            return f"0: {words.exited} {'already at the start' if at_start else 'for certain'}"
        if self.log_survival < math.log(sys.float_info.min):
            shown = text.power_of_ten(self.log_survival / math.log(10), 10.0 ** -self._digits(1.0))
        elif 0 < self.absorbed < 1e-4:
            shown = f"1 − {self._chance(self.absorbed)}".replace("below", "less than")
        else:
            shown = f"{self.survival:.{self._digits(1.0)}g}"
        return f"{shown}   (chance that {words.not_exited} yet)"
