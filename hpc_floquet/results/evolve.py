"""The result of `evolve`, and how it reads."""

import math
import sys

from hpc_floquet.processes.two_populations.boundary import CORNERS
from hpc_floquet.results import text
from hpc_floquet.results.fixation import start_row
from hpc_floquet.results.result import Result, Row


class EvolveResult(Result):
    """The distribution after a finite time, and the survival curve up to it."""

    kind = "evolve"
    title = "Distribution in finite time"

    def _summary_rows(self) -> list[Row]:
        # Rounding can add up from round to round.
        digits = max(1, min(9, text.supported_digits(self.duration * sys.float_info.epsilon)))
        duration = text.counted(self.duration, "round")
        if self.case.rounds > 1:
            duration += f" = {self.duration / self.case.rounds:.6g} periods"
        rows = [start_row(self), ("Duration", duration), ("Survival", self._survival(digits))]
        if self.mean_x is not None:
            among = "" if self.case.mutation else ", among survivors"
            means = f"x = {self.mean_x:.{digits}f}, y = {self.mean_y:.{digits}f}"
            rows.append(("Means", f"{means}   (shares on strategy 1{among})"))
        if self.corner_probabilities is not None:
            lines = [
                f"{self.corner_probabilities[c]:<15.{digits}g} {c}: {self.case.describe_corner(c)}"
                for c in CORNERS
            ]
            rows.append(("Fixed by then", "\n".join(lines)))
        return rows

    def _survival(self, digits: int) -> str:
        if self.case.mutation:
            return "1 exactly: with mutation no strategy is lost for good"
        if self.log_survival is None:
            return "0: a strategy is lost already at the start"
        if self.log_survival < math.log(sys.float_info.min):
            shown = text.power_of_ten(self.log_survival / math.log(10), 10.0**-digits)
        elif 0 < self.absorbed < 1e-4:
            shown = f"1 − {self.absorbed:.{digits}g}"
        else:
            shown = f"{self.survival:.{digits}g}"
        return f"{shown}   (chance that no strategy is lost yet)"
