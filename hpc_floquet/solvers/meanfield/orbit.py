"""Periodic orbits and fixed points, with their multipliers.

An orbit may attract very weakly, or repel strongly, so it is found by Newton's method and not by
waiting. The period is cut into short segments that are integrated side by side (multiple
shooting): a slow season then costs little, and an unstable orbit stays well conditioned.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import expit, logit

from hpc_floquet.processes.two_populations.replicator import PROBES, Field
from hpc_floquet.processes.two_populations.smooth_season import nash_points
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.runtime.progress import Progress
from hpc_floquet.solvers.meanfield import flow

BYTES_PER_SEGMENT = 8000
_MOST_ITERATIONS = 25
_LONGEST_STEP = 2.0
_LARGEST_ERROR = 1e-7


@dataclass(frozen=True)
class Orbit:
    """`odds[k]` are the log odds at the phase `nodes[k]`. `error` is absolute, in the shares.

    `exponents` are the logarithms of the multipliers over the period, by falling real part.
    """

    nodes: Floats
    odds: Floats
    exponents: Any
    error: float
    resolution: float

    @property
    def stability(self) -> str:
        larger, smaller = (
            0 if abs(rate) <= self.resolution else rate for rate in self.exponents.real
        )
        if larger > 0:
            return "saddle" if smaller < 0 else "repelling"
        return "attracting" if larger < 0 else "neutral"

    @property
    def isolated(self) -> bool:
        return bool(np.abs(self.exponents).min() > self.resolution)

    def at(self, field: Field, phases: Floats) -> Floats:
        """The shares [phase, 2]."""
        node = np.searchsorted(self.nodes[:-1], phases % 1, side="right") - 1
        odds = self.odds[node]
        if not field.season.constant:
            odds = flow.carried(field, self.nodes[node], phases % 1, odds)
        return np.asarray(expit(odds))


def longest_segment(field: Field) -> float:
    """As a part of the period."""
    return 1 / max(8 * field.season.cycles, field.pace * field.period)


def find_orbits(field: Field, settle_for: float, progress: Progress) -> list[Orbit]:
    """The distinct orbits that the search reaches. `settle_for` bounds a plain run's time."""
    rests = _rest_points(field)
    if field.season.constant:
        return _distinct([_fixed_point(field, odds, error) for odds, error in rests])
    nodes = field.season.split(longest_segment(field))
    frozen = nash_points(field.season.after(nodes[:-1]))
    guesses = [logit(frozen)] if np.isfinite(frozen).all() else []
    guesses += [np.tile(odds, (len(nodes) - 1, 1)) for odds, _ in rests]
    orbits = [orbit for guess in guesses if (orbit := _shoot(field, nodes, guess, progress))]
    if not any(orbit.stability in ("attracting", "neutral") for orbit in orbits):
        progress.note("following the flow to an orbit")
        last = max(1, math.ceil(settle_for / field.period) - 1)
        times = (last + nodes[:-1]) * field.period
        with suppress(flow.IntegrationError):
            # Off the diagonals, which symmetric games never leave.
            guess = flow.trajectory(
                field, np.array([0.2, 0.1]), times, Progress(None, "", enabled=False)
            )
            if orbit := _shoot(field, nodes, guess, progress):
                orbits.append(orbit)
    return _distinct(orbits)


def _distinct(orbits: list[Orbit]) -> list[Orbit]:
    kept: list[Orbit] = []
    for orbit in orbits:
        if all(np.abs(orbit.odds - other.odds).max() > 1e-5 for other in kept):
            kept.append(orbit)
    return kept


def _rest_points(field: Field) -> list[tuple[Floats, float]]:
    """Where the field, averaged over the season, vanishes: the log odds and the last correction."""
    nash = nash_points(field.typical.mean(axis=0, keepdims=True))
    odds = np.concatenate([logit(nash[np.isfinite(nash[:, 0])]), PROBES])
    with np.errstate(all="ignore"):
        for _ in range(60):
            rates, slopes = (
                v.mean(axis=0) for v in field.linearised(field.typical[:, None], odds[None])
            )
            (a, b), (c, d) = slopes.transpose(1, 2, 0)
            u, v = rates.T
            steps = np.column_stack([b * v - d * u, c * u - a * v]) / (a * d - b * c)[:, None]
            sizes = np.abs(steps).max(axis=1)
            odds = odds + steps * np.minimum(1, 1 / sizes)[:, None]
            usable = np.isfinite(sizes)
            odds, sizes = odds[usable], sizes[usable]
            if not (sizes > 1e-12).any():
                break
    points: list[tuple[Floats, float]] = []
    for point, size in zip(odds, sizes, strict=True):
        if size < _LARGEST_ERROR and all(np.abs(point - other).max() > 1e-5 for other, _ in points):
            points.append((point, float(size)))
    return points


def _fixed_point(field: Field, odds: Floats, error: float) -> Orbit:
    slopes = field.linearised(field.typical, odds[None])[1][0]
    rates = np.sort_complex(np.linalg.eigvals(slopes))[::-1]
    resolution = field.least_rate * field.period
    return Orbit(np.array([0.0, 1.0]), odds[None], rates * field.period, error + 1e-15, resolution)


def _shoot(field: Field, nodes: Floats, odds: Floats, progress: Progress) -> Orbit | None:
    """Newton's method from the guess `odds`; None if it does not arrive."""

    def correction(odds: Floats, tolerance: float) -> tuple[Floats, Floats]:
        changes, maps = flow.segments(field, nodes, odds, tolerance)
        gaps = (odds - np.roll(odds, -1, axis=0)) + changes
        count = len(odds)
        own = sparse.bsr_array((maps, np.arange(count), np.arange(count + 1)))
        following = sparse.eye_array(2 * count, k=2) + sparse.eye_array(2 * count, k=2 - 2 * count)
        return splu((following - own).tocsc()).solve(gaps.ravel()).reshape(-1, 2), maps

    # SuperLU reports a singular matrix as a RuntimeError.
    with suppress(flow.IntegrationError, RuntimeError):
        size = np.inf
        for _ in range(_MOST_ITERATIONS):
            step, _ = correction(odds, 1e-11 if size < 1e-2 else 1e-7)
            careful, size = size < 1e-2, float(np.abs(step).max())
            # Far from the centre the field is nearly constant, and longer steps are safe.
            reach = _LONGEST_STEP + np.abs(odds).max() / 4
            if not size < 1e6 * reach:
                return None
            progress.note(f"correcting the orbit by {size:.0e}")
            odds = odds + step * reach / max(size, reach)
            if careful and size < 1e-6:
                # What a finer integration still changes is the measure of the error.
                step, maps = correction(odds, 1e-13)
                odds = odds + step
                error = float(np.abs(step * expit(odds) * expit(-odds)).max()) + 1e-13
                if not np.abs(step).max() < _LARGEST_ERROR:
                    return None
                resolution = field.least_rate * field.period + 1e-15 * len(odds)
                return Orbit(nodes, odds, _exponents(maps), error, resolution)
    return None


def _exponents(maps: Floats) -> Any:
    """The logarithms of the eigenvalues of a product of 2×2 maps, which itself may overflow."""
    log_determinant = float(np.linalg.slogdet(maps)[1].sum())
    log_scale = 0.0
    while len(maps) > 1:
        pairs = len(maps) // 2
        maps = np.concatenate([maps[1 : 2 * pairs : 2] @ maps[: 2 * pairs : 2], maps[2 * pairs :]])
        scales = np.abs(maps).max(axis=(1, 2), keepdims=True)
        maps, log_scale = maps / scales, log_scale + float(np.log(scales).sum())
    larger = complex(max(np.linalg.eigvals(maps[0]), key=abs))
    turn = abs(np.angle(larger))
    if larger.imag:
        return log_determinant / 2 + np.array([1j, -1j]) * turn
    # The smaller one is lost to rounding in the product, but the determinant gives it.
    growth = log_scale + math.log(abs(larger))
    return np.array([growth, log_determinant - growth]) + 1j * turn
