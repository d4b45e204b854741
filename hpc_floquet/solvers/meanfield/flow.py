"""Integrating a mean field: one long trajectory, or many short segments at once."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.integrate import DOP853

from hpc_floquet.processes.mean_field import MeanField
from hpc_floquet.runtime import stop
from hpc_floquet.runtime.errors import FloquetError, StoppedError
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.runtime.progress import Progress

_TRAJECTORY_TOLERANCE = 1e-11
_MOST_SEGMENT_STEPS = 300
# Derivatives come from differences, whose rounding a tighter tolerance would chase.
_FINEST_DERIVATIVES = 1e-11


class IntegrationError(FloquetError):
    """The equations are too abrupt for the integrator."""


def _steps(field: MeanField, solver: Any) -> Iterator[int]:
    for count in itertools.count(1):
        if solver.status != "running":
            return
        if stop.request.is_set():
            raise StoppedError("Stopped on request.")
        # A step that is too long may overflow, and is then rejected.
        with np.errstate(all="ignore"):
            solver.step()
        if solver.status == "failed":
            raise IntegrationError(
                f"The mean field changes too abruptly to be integrated: {field.gentler}."
            )
        yield count


def _side_by_side(
    field: MeanField,
    begins: Floats,
    ends: Floats,
    rates: Callable[[Floats, Floats], Floats],
    tolerances: list[float],
) -> Floats:
    """Integrate rates(conditions, state) from zero over every segment, in one vectorised pass."""
    widths = ends - begins
    within, times = begins + np.maximum(widths / 2, 1e-15), (widths * field.period)[:, None]

    def slope(fraction: float, flat: Floats) -> Floats:
        conditions = field.conditions(begins + fraction * widths, within)
        return (times * rates(conditions, flat.reshape(len(begins), -1))).ravel()

    absolute = np.tile(tolerances, len(begins))
    solver = DOP853(slope, 0, 0 * absolute, 1, first_step=1, rtol=tolerances[0], atol=absolute)
    for count in _steps(field, solver):
        if count > _MOST_SEGMENT_STEPS:
            raise IntegrationError(f"The orbit changes too abruptly: {field.gentler}.")
    return np.asarray(solver.y).reshape(len(begins), -1)


def carried(
    field: MeanField, begins: Floats, ends: Floats, points: Floats, tolerance: float = 1e-12
) -> Floats:
    """Each of the points, taken from its phase to a later one on the same piece."""
    return points + _side_by_side(
        field,
        begins,
        ends,
        lambda conditions, change: field.rates(conditions, points + change),
        [tolerance] * points.shape[1],
    )


def segments(
    field: MeanField, nodes: Floats, points: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """How the points change from each node to the next, and the ends' derivatives.

    The points may go round the nodes several times.
    """
    axes = points.shape[1]
    begins, ends = (np.resize(phases, len(points)) for phases in (nodes[:-1], nodes[1:]))

    def rates(conditions: Floats, state: Floats) -> Floats:
        moving, slopes = field.linearised(conditions, points + state[:, :axes])
        variations = slopes + slopes @ state[:, axes:].reshape(-1, axes, axes)
        return np.column_stack([moving, variations.reshape(-1, axes**2)])

    tolerances = [tolerance] * axes + [max(tolerance, _FINEST_DERIVATIVES)] * axes**2
    state = _side_by_side(field, begins, ends, rates, tolerances)
    return state[:, :axes], np.eye(axes) + state[:, axes:].reshape(-1, axes, axes)


def trajectory(field: MeanField, start: Floats, times: Floats, progress: Progress) -> Floats:
    """The points at the increasing `times`, from the point `start` at time 0."""
    # An infinite coordinate stays so, and only the others are integrated.
    on_edge = np.isinf(start)
    found = np.tile(start, (len(times), 1))
    point = np.where(on_edge, 0.0, start)
    done, step = int(np.searchsorted(times, 0, side="right")), None

    def slope_on(origin: float, within: Floats) -> Callable[[float, Floats], Floats]:
        def slope(time: float, point: Floats) -> Floats:
            conditions = field.conditions(np.array([(time - origin) / field.period]), within)[0]
            return field.rates(conditions, np.where(on_edge, start, point))

        return slope

    # No step may pass over a feature of the season while the state rests.
    longest = np.inf if field.constant else field.period / (2 * field.cycles)
    for origin, within, begin, end in _pieces(field, float(times[-1])):
        solver = DOP853(
            slope_on(origin, np.array([within])),
            begin,
            point,
            end,
            first_step=step and min(step, end - begin),
            max_step=longest,
            rtol=_TRAJECTORY_TOLERANCE / 10,
            atol=_TRAJECTORY_TOLERANCE,
        )
        for _ in _steps(field, solver):
            reached = int(np.searchsorted(times, solver.t, side="right"))
            if reached > done:
                found[done:reached] = solver.dense_output()(times[done:reached]).T
                done = reached
            progress.advance(solver.step_size)
        point, step = solver.y, 2 * solver.step_size
    return np.where(on_edge, start, found)


def _pieces(field: MeanField, duration: float) -> Iterator[tuple[float, float, float, float]]:
    """For each smooth stretch: when its period began, a phase on it, its beginning and its end."""
    if field.constant:
        yield 0.0, 0.5, 0.0, duration
        return
    for period in itertools.count():
        for first, last in itertools.pairwise(field.edges):
            begin = (period + first) * field.period
            end = min((period + last) * field.period, duration)
            if begin >= duration:
                return
            if end > begin:
                yield period * field.period, (first + last) / 2, begin, end
