"""The result of `meanfield`, and how it reads."""

import math
from typing import Any

import numpy as np

from hpc_floquet.results import text
from hpc_floquet.results.result import Result, Row


class MeanFieldResult(Result):
    """The replicator equations' orbit, the frozen Nash points and one trajectory."""

    kind = "meanfield"
    title = "Mean field"

    def _summary_rows(self) -> list[Row]:
        rows = [("Orbit", "no isolated interior orbit found")]
        if self.orbit != "none":
            rows = self._orbit_rows()
        if self.reason:
            rows.append(("", text.wrapped(self.reason)))
        if others := [f"{_place(o)}, {o['stability']}" for o in self.other_orbits]:
            rows.append(("Other orbits", "\n".join(others)))
        path = (
            f"from ({self.path_x[0]:.6g}, {self.path_y[0]:.6g}) to ({self.end_x:.6g},"
            f" {self.end_y:.6g}) in {self.generations:g} generations"
        )
        return [*rows, ("Frozen Nash", self._nash()), ("Trajectory", path)]

    def _orbit_rows(self) -> list[Row]:
        if self.orbit == "fixed point":
            rows = [("Fixed point", f"{_place(self.values)}, {self.stability}")]
        else:
            rows = [
                ("Periodic orbit", f"{_place(self.values)} at phase 0, {self.stability}"),
                ("", _ranges(self.orbit_x, self.orbit_y)),
            ]
        first = self.multipliers[0]
        if first and first[1]:
            size = math.hypot(*first)
            multipliers = f"{first[0]:.6g} ± {abs(first[1]):.6g}i   (magnitude {size:.6g})"
        else:
            multipliers = ", ".join(f"{m[0]:.6g}" if m else "over 1e308" for m in self.multipliers)
        rows.append(("Multipliers", multipliers))
        if self.stability != "neutral":
            rates = dict.fromkeys(f"{rate:.6g}" for rate in self.growth_rates)
            rows.append(("Growth rates", f"{', '.join(rates)} per generation"))
        if self.rotation_period:
            rows.append(("Rotation", f"one turn in {self.rotation_period:.6g} generations nearby"))
        return rows

    def _nash(self) -> str:
        inside = np.isfinite(self.nash_x)
        if not inside.any():
            return "no isolated interior point"
        part = "" if inside.all() else f"   (interior for {inside.mean():.0%} of the period)"
        return _ranges(self.nash_x[inside], self.nash_y[inside]) + part


def _place(orbit: dict[str, Any]) -> str:
    x, y = (
        text.with_absolute_error(share, max(orbit["orbit_error"], 5e-9))
        for share in orbit["orbit_start"]
    )
    return f"x = {x}, y = {y}"


def _ranges(x: Any, y: Any) -> str:
    ends = [(f"{shares.min():.4f}", f"{shares.max():.4f}") for shares in (x, y)]
    return ", ".join(
        f"{name} = {low}" if low == high else f"{name} from {low} to {high}"
        for name, (low, high) in zip("xy", ends, strict=True)
    )
