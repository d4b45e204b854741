"""Curves against time or against the phase, of each count or of any quantity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hpc_floquet.plots import labels, views
from hpc_floquet.plots.canvas import COLOURS, Canvas, legend_below
from hpc_floquet.runtime.parallel import Floats

if TYPE_CHECKING:
    from hpc_floquet.processes.process import Process
    from hpc_floquet.results.result import Result

_MOST_POINTS = 50_000


class Curve(NamedTuple):
    """What to plot of one count, and where. `scale` turns a share of its axis into its unit."""

    ax: Any
    values: Any
    scale: float
    style: dict[str, Any]


def curves(canvas: Canvas, case: Process, by_axis: Sequence[Any]) -> list[Curve]:
    """Shares go into one panel. Counts may differ a thousandfold, and get a panel each."""
    if views.has_caps(case):
        sizes, axes = case.sizes, canvas.stacked(len(by_axis))
        return [
            Curve(ax, by_axis[k] * sizes[k], sizes[k], {"color": COLOURS[k % len(COLOURS)]})
            for k, ax in enumerate(axes)
        ]
    names = [labels.words(case).share_label(k) for k in range(len(by_axis))]
    if views.is_simplex(case):
        by_axis, names = [*by_axis, 1 - sum(by_axis)], [*map(labels.literal, case.count_names)]
    ax = canvas.one()
    return [
        Curve(ax, values, 1, {"color": COLOURS[k % len(COLOURS)], "label": name})
        for k, (values, name) in enumerate(zip(by_axis, names, strict=True))
    ]


def finish(canvas: Canvas, case: Process, across: str, title: str, prefix: str = "") -> None:
    """Label the panels of `curves`. `prefix` says what is shown of each count, such as "mean "."""
    canvas.label_edge(across, f"{prefix}share")
    canvas.axes[0].set_title(title)
    if views.has_caps(case):
        for k, ax in enumerate(canvas.axes):
            ax.set_ylabel(prefix + labels.count(case, k))
    else:
        legend_below(canvas.axes[0], columns=3)


def over_time(
    result: Result, canvas: Canvas, time: Floats, by_axis: Sequence[Any], title: str, **style: Any
) -> None:
    for ax, values, _, own in curves(canvas, result.case, by_axis):
        ax.plot(time, values, **own, **{"linewidth": 1.3} | style)
        ax.margins(x=0)
        if not views.has_caps(result.case):
            ax.set_ylim(-0.02, 1.02)
    finish(canvas, result.case, f"time ({labels.unit(result, 'time')})", title)


def round_phases(result: Result) -> Floats:
    """The phase at which each entry of the axis `round` begins."""
    starts = result.round_time if "round_time" in result.arrays else result.round
    return np.asarray(starts / result.case.period_length)


def over_period(ax: Any, result: Result, by_round: Any, **style: Any) -> None:
    """A curve that ends, a period later, where it began."""
    phases, step = round_phases(result), math.ceil(len(by_round) / _MOST_POINTS)
    ax.plot(
        np.append(phases[::step], phases[0] + 1), np.append(by_round[::step], by_round[0]), **style
    )
