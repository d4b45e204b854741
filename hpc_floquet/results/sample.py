"""The result of `sample`, and how it reads."""

import math

import numpy as np

from hpc_floquet.results import text
from hpc_floquet.results.result import Result
from hpc_floquet.results.text import Row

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
        if self.case.is_continuous:
            burn_in, duration = map(self.case.wording.time, (self.burn_in, self.duration))
            rows = [("Time", f"{burn_in} of burn-in, then {duration} measured")]
        if self.method == "preconditioned":
            rows.append(("Survivors", f"{self.survivors:,} at the end"))
        shares = [axis.share for axis in self.case.axes]
        if self.values[f"mean_{shares[0]}"] is None:
            return rows
        means = ", ".join(f"{share} = {self._estimate(f'mean_{share}')}" for share in shares)
        return [
            *rows,
            ("Lifetime", self._lifetime()),
            ("Means", f"{means}   (at phase 0)"),
            ("Errors", "one standard error, from the scatter of the islands"),
        ]

    def _lifetime(self) -> str:
        if not self.case.absorbs:
            return f"unlimited: {self.case.wording.never_exits}"
        seen = f"{self.absorptions:,} absorption{'s' * (self.absorptions != 1)}"
        if self.lifetime is None:
            return (
                f"too few absorptions to estimate it ({self.absorptions} seen); above"
                f" {self.lifetime_at_least:.1e} {self.case.time_unit}s.\n"
                "Raise `walkers` or `duration`, or use solve."
            )
        return f"{self._estimate('lifetime')} {self.case.time_unit}s   (from {seen})"

    def _estimate(self, key: str) -> str:
        """A value and its error, both to the place of the error's second digit."""
        value, error = self.values[key], self.values[f"{key}_stderr"]
        places = 1 - math.floor(math.log10(max(error, 1e-12)))
        return " ± ".join(f"{round(v, places):,.{max(places, 0)}f}" for v in (value, error))

    def _path_rows(self) -> list[Row]:
        words = self.case.wording
        start = words.state(self._counts("path", (0, 0)))
        when = f"before round {self.settings['start_round']}"
        if self.case.is_continuous:
            when = f"at t = {self.settings['start_time'] or 0}"
        rows = [("Start", f"{start}, {when}")]
        if self.walkers <= _MOST_LISTED:
            return [*rows, *((f"Walker {k}", self._fate(k)) for k in range(self.walkers))]
        reached = self.walkers - self.survivors
        within = words.time(self.duration)
        rows.append((f"Reached {words.boundary}", f"{reached:,} within {within}"))
        if self.end_counts is not None:
            lines = [
                f"{count:,} in {words.end_label(end)}" for end, count in self.end_counts.items()
            ]
            lines.append(f"{self.walkers - sum(self.end_counts.values()):,} in no {words.end} yet")
            rows.append(("Ends", "\n".join(lines)))
        return rows

    def _fate(self, walker: int) -> str:
        case, words = self.case, self.case.wording
        exited, ended = self.boundary_time[walker], self.end_time[walker]
        first = f"on {words.boundary} after {words.time(exited)}"
        if np.isnan(exited):
            first = f"never on {words.boundary}"
        counts = self._counts("end", walker)
        if not case.absorbs or np.isnan(ended):
            pairs = zip(case.axes, counts, strict=True)
            place = ", ".join(f"{axis.share} = {count / axis.size:.4g}" for axis, count in pairs)
            if case.is_continuous:
                return f"at {words.state(counts)} after {words.time(self.duration)}"
            return f"{first}; at {place} after {words.time(self.duration)}"
        end = case.ends[case.end_at(tuple(np.array(counts)[:, None]))[0]]
        if case.is_continuous:
            return f"{end} after {words.time(ended)}, at {words.state(counts)}"
        fate = f"{first}, in {words.end} {end} after {ended:,.0f}"
        return ":\n".join(filter(None, [fate, words.describe_end(end)]))

    def _counts(self, dataset: str, place: int | tuple[int, int]) -> list[int]:
        return [
            round(getattr(self, f"{dataset}_{a.share}")[place] * a.size) for a in self.case.axes
        ]
