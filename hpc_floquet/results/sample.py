"""The result of `sample`, and how it reads."""

import math

import numpy as np

from hpc_floquet.results import text
from hpc_floquet.results.result import Result, Row

_MOST_LISTED = 5


class SampleResult(Result):
    """Estimates with their standard errors and the sampled density, or single trajectories."""

    kind = "sample"
    title = "Stochastic sample"

    def _summary_rows(self) -> list[Row]:
        rows = [("Method", f"{self.method}, {self._walkers()}, seed {self.seed}")]
        rows += self._path_rows() if self.method == "trajectories" else self._estimate_rows()
        if self.reason:
            rows.append(("Not converged", text.wrapped(self.reason)))
        return rows

    def _walkers(self) -> str:
        if self.islands is None:
            return text.counted(self.walkers, "walker")
        return f"{self.walkers:,} walkers on {self.islands} islands"

    def _estimate_rows(self) -> list[Row]:
        rows = [("Rounds", f"{self.burn_in:,} of burn-in, then {self.duration:,} measured")]
        if self.method == "preconditioned":
            rows.append(("Survivors", f"{self.survivors:,} at the end"))
        if self.mean_x is None:
            return rows
        x = _with_error(self.mean_x, self.mean_x_stderr)
        y = _with_error(self.mean_y, self.mean_y_stderr)
        return [
            *rows,
            ("Lifetime", self._lifetime()),
            ("Means", f"x = {x}, y = {y}   (at phase 0)"),
            ("Errors", "one standard error, from the spread of the islands"),
        ]

    def _lifetime(self) -> str:
        if self.case.mutation:
            return "unlimited: with mutation no strategy is lost for good"
        seen = f"{self.absorptions:,} absorption{'s' * (self.absorptions != 1)}"
        if self.lifetime is None:
            return (
                f"too few absorptions to estimate it ({self.absorptions} seen); above"
                f" {self.lifetime_at_least:.1e} rounds.\n"
                "Raise `walkers` or `duration`, or use solve."
            )
        return f"{_with_error(self.lifetime, self.lifetime_stderr)} rounds   (from {seen})"

    def _path_rows(self) -> list[Row]:
        i, j = round(self.path_x[0, 0] * self.size_a), round(self.path_y[0, 0] * self.size_b)
        rows = [("Start", f"i = {i}, j = {j}, before round {self.settings['start_round']}")]
        if self.walkers <= _MOST_LISTED:
            return [*rows, *((f"Walker {k}", self._fate(k)) for k in range(self.walkers))]
        reached = self.walkers - self.survivors
        rows.append(("Reached an edge", f"{reached:,} within {self.duration:,} rounds"))
        if self.corner_counts is not None:
            lines = [
                f"{count:,} in {corner}: {self.case.describe_corner(corner)}"
                for corner, count in self.corner_counts.items()
            ]
            lines.append(f"{self.walkers - sum(self.corner_counts.values()):,} in no corner yet")
            rows.append(("Ends", "\n".join(lines)))
        return rows

    def _fate(self, walker: int) -> str:
        x, y = self.end_x[walker], self.end_y[walker]
        edge, corner = self.boundary_time[walker], self.fixation_time[walker]
        first = "never on an edge" if np.isnan(edge) else f"on an edge after {edge:,.0f} rounds"
        if self.case.mutation or np.isnan(corner):
            return f"{first}; at x = {x:.4g}, y = {y:.4g} after {self.duration:,} rounds"
        name = "0N"[int(x)] + "0N"[int(y)]
        return f"{first}, in corner {name} after {corner:,.0f}:\n{self.case.describe_corner(name)}"


def _with_error(value: float, error: float) -> str:
    """Both to the place of the error's second digit."""
    places = 1 - math.floor(math.log10(max(error, 1e-12)))
    return " ± ".join(f"{round(number, places):,.{max(places, 0)}f}" for number in (value, error))
