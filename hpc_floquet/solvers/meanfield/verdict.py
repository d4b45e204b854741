"""What the search for orbits found, as result keys and in words."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import expit

from hpc_floquet.processes.two_populations.replicator import Field
from hpc_floquet.processes.two_populations.smooth_season import nash_points
from hpc_floquet.solvers.meanfield.orbit import Orbit

_ORBIT_KEYS = ("stability", "orbit_start", "orbit_error", "multipliers", "growth_rates")


def keys(field: Field, orbits: list[Orbit], degenerate: bool) -> dict[str, Any]:
    """`orbits` are the isolated ones, the main one first. `degenerate`: others were met too."""
    if not orbits:
        # Under mutation the flow maps the square into its interior, so an orbit must exist.
        missed = field.rule.mutation > 0 and not degenerate
        return dict.fromkeys(_ORBIT_KEYS) | {
            "orbit": "none",
            "rotation_period": None,
            "other_orbits": [],
            "converged": not missed,
            "reason": _MISSED if missed else _why_none(field, degenerate),
        }
    main, constant = orbits[0], field.season.constant
    turning = abs(main.exponents[0].imag) / field.period
    return _described(field, main) | {
        "orbit": "fixed point" if constant else "periodic",
        "rotation_period": 2 * math.pi / turning if constant and turning else None,
        "other_orbits": [_described(field, orbit) for orbit in orbits[1:]],
        "converged": True,
        "reason": _caution(field, main),
    }


_MISSED = (
    "Under mutation a periodic orbit exists, but Newton's method did not reach one. Follow the"
    " trajectory with a larger `generations` to see where the flow goes."
)


def _described(field: Field, orbit: Orbit) -> dict[str, Any]:
    multipliers: list[list[float] | None] = []
    for exponent in orbit.exponents:
        if exponent.real > 709:
            multipliers.append(None)
        else:
            value = np.exp(exponent)
            multipliers.append([value.real, 0.0 if exponent.imag == math.pi else value.imag])
    found = (
        orbit.stability,
        expit(orbit.odds[0]),
        orbit.error,
        multipliers,
        orbit.exponents.real / field.period,
    )
    return dict(zip(_ORBIT_KEYS, found, strict=True))


def _caution(field: Field, orbit: Orbit) -> str | None:
    if orbit.stability == "attracting":
        return None
    if orbit.stability != "neutral":
        return "Almost all nearby trajectories move away from it."
    if field.rule.divides or field.rule.mutation:
        return (
            "To first order it neither attracts nor repels. Nonlinear terms decide; the"
            " trajectory shows how."
        )
    around = "closed cycles surround it" if field.season.constant else "trajectories circle it"
    return (
        f"Nothing attracts: without mutation the pairwise rules conserve area in the log odds, so"
        f" {around}, at a distance that their start decides."
    )


def _why_none(field: Field, degenerate: bool) -> str:
    payoffs = field.season.samples()[0]
    advantage = field.rule.selection * (payoffs[:, :, 0] - payoffs[:, :, 1])
    lowest, highest = advantage.min(axis=(0, 2)), advantage.max(axis=(0, 2))
    if not field.rule.mutation:
        for name, low, high in zip("AB", lowest, highest, strict=True):
            if (low >= 0) != (high <= 0):
                return (
                    f"Strategy {1 if high > 0 else 2} of population {name} is dominant at every"
                    " phase, so it takes over, and there is no interior orbit."
                )
        for name, low, high in zip("AB", lowest, highest, strict=True):
            if low == high == 0:
                return (
                    f"Selection does not act on population {name}: its share stays wherever it"
                    " starts, so no orbit is isolated."
                )
    if degenerate or (field.season.constant and np.isfinite(nash_points(payoffs)).all()):
        return (
            "The search met only orbits with a multiplier too near 1 to tell them from their"
            " neighbours. They may form a continuous family, in which the start decides."
        )
    return (
        "The search found no isolated interior orbit, though that does not prove there is none."
        " The trajectory shows where the flow goes."
    )
