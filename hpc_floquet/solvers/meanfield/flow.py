"""Integrating the replicator equations: one long trajectory, or many short segments at once."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.integrate import DOP853

from hpc_floquet.processes.two_populations.replicator import Field
from hpc_floquet.runtime import stop
from hpc_floquet.runtime.errors import FloquetError, StoppedError
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.runtime.progress import Progress

_TRAJECTORY_TOLERANCE = 1e-11
_MOST_SEGMENT_STEPS = 300
# Derivatives come from differences, whose rounding a tighter tolerance would chase.
_FINEST_DERIVATIVES = 1e-11
# Mutation leaves an edge at an infinite rate of the log odds, so a start is put just inside.
_EDGE_ODDS = 30.0


class IntegrationError(FloquetError):
    """The equations are too abrupt for the integrator."""


def _steps(solver: Any) -> Iterator[int]:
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
                "The mean field changes too abruptly to be integrated. Lower the selection w."
            )
        yield count


def _side_by_side(
    field: Field,
    begins: Floats,
    ends: Floats,
    rates: Callable[[Floats, Floats], Floats],
    tolerances: list[float],
) -> Floats:
    """Integrate rates(payoffs, state) from zero over every segment, in one vectorised pass."""
    widths = ends - begins
    within, times = begins + np.maximum(widths / 2, 1e-15), (widths * field.period)[:, None]

    def slope(fraction: float, flat: Floats) -> Floats:
        payoffs = field.season.at(begins + fraction * widths, within)
        return (times * rates(payoffs, flat.reshape(len(begins), -1))).ravel()

    absolute = np.tile(tolerances, len(begins))
    solver = DOP853(slope, 0, 0 * absolute, 1, first_step=1, rtol=tolerances[0], atol=absolute)
    for count in _steps(solver):
        if count > _MOST_SEGMENT_STEPS:
            raise IntegrationError("The orbit changes too abruptly. Lower the selection w.")
    return np.asarray(solver.y).reshape(len(begins), -1)


def carried(field: Field, begins: Floats, ends: Floats, odds: Floats) -> Floats:
    """Each of the log odds [n, 2], taken from its phase to a later one on the same piece."""
    return odds + _side_by_side(
        field,
        begins,
        ends,
        lambda payoffs, change: field.rates(payoffs, odds + change),
        [1e-12] * 2,
    )


def segments(field: Field, nodes: Floats, odds: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """How the log odds [n, 2] change from each node to the next, and the ends' derivatives."""

    def rates(payoffs: Floats, state: Floats) -> Floats:
        moving, slopes = field.linearised(payoffs, odds + state[:, :2])
        spreading = slopes + slopes @ state[:, 2:].reshape(-1, 2, 2)
        return np.column_stack([moving, spreading.reshape(-1, 4)])

    tolerances = [tolerance] * 2 + [max(tolerance, _FINEST_DERIVATIVES)] * 4
    state = _side_by_side(field, nodes[:-1], nodes[1:], rates, tolerances)
    return state[:, :2], np.eye(2) + state[:, 2:].reshape(-1, 2, 2)


def trajectory(field: Field, start: Floats, times: Floats, progress: Progress) -> Floats:
    """The log odds [time, 2] at the increasing `times`, from the log odds `start` at time 0."""
    if field.rule.mutation:
        start = np.where(np.isinf(start), np.sign(start) * _EDGE_ODDS, start)
    # An edge is never left: its log odds stay infinite, and only the others are integrated.
    on_edge = np.isinf(start)
    found = np.tile(start, (len(times), 1))
    odds = np.where(on_edge, 0.0, start)
    done, step = int(np.searchsorted(times, 0, side="right")), None

    def slope_on(origin: float, within: Floats) -> Callable[[float, Floats], Floats]:
        def slope(time: float, odds: Floats) -> Floats:
            payoffs = field.season.at(np.array([(time - origin) / field.period]), within)[0]
            return field.rates(payoffs, np.where(on_edge, start, odds))

        return slope

    # No step may pass over a feature of the season while the state rests.
    longest = np.inf if field.season.constant else field.period / (2 * field.season.cycles)
    for origin, within, begin, end in _pieces(field, float(times[-1])):
        solver = DOP853(
            slope_on(origin, np.array([within])),
            begin,
            odds,
            end,
            first_step=step and min(step, end - begin),
            max_step=longest,
            rtol=_TRAJECTORY_TOLERANCE / 10,
            atol=_TRAJECTORY_TOLERANCE,
        )
        for _ in _steps(solver):
            reached = int(np.searchsorted(times, solver.t, side="right"))
            if reached > done:
                found[done:reached] = solver.dense_output()(times[done:reached]).T
                done = reached
            progress.advance(solver.step_size)
        odds, step = solver.y, 2 * solver.step_size
    return np.where(on_edge, start, found)


def _pieces(field: Field, duration: float) -> Iterator[tuple[float, float, float, float]]:
    """For each smooth stretch: when its period began, a phase on it, its beginning and its end."""
    if field.season.constant:
        yield 0.0, 0.5, 0.0, duration
        return
    for period in itertools.count():
        for first, last in itertools.pairwise(field.season.edges):
            begin = (period + first) * field.period
            end = min((period + last) * field.period, duration)
            if begin >= duration:
                return
            if end > begin:
                yield period * field.period, (first + last) / 2, begin, end
