"""Pictures of what becomes of a population from a given start: `fixation` and `evolve`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import Normalize

from hpc_floquet.plots import labels, maps, needs
from hpc_floquet.plots.canvas import COLOURS, RED, Canvas, legend_below
from hpc_floquet.plots.paths import shares_over_time
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

if TYPE_CHECKING:
    from hpc_floquet.results.result import Result

# Each panel lies where its corner does.
_PANEL_ORDER = ("0N", "NN", "00", "N0")
_DASHES = ("-", "--", "-.", ":")


def probability(result: Result, canvas: Canvas, log: bool = False) -> None:
    norm = maps.scale(result.probability_map, log) if log else Normalize(0, 1)
    _by_corner(result, canvas, result.probability_map, norm, "probability of fixing in the corner")


def time_given(result: Result, canvas: Canvas, log: bool = False) -> None:
    norm = maps.scale(result.time_given_map, log)
    label = "mean time to fixation, given the corner (rounds)"
    _by_corner(result, canvas, result.time_given_map, norm, label)


def time(result: Result, canvas: Canvas, log: bool = False) -> None:
    for ax, goal in zip(canvas.side_by_side(2), ("boundary", "fixation"), strict=True):
        times = getattr(result, f"time_to_{goal}_map")
        image = _by_start(ax, result, times, maps.scale(times, log), goal == "boundary")
        maps.colour_bar(image, [ax], "mean time (rounds)", times)
        ax.set_title("Until a strategy is lost" if goal == "boundary" else "Until fixation")
    canvas.label_edge(labels.start_share(result.case, 0), labels.start_share(result.case, 1))


def start_round(result: Result, canvas: Canvas, log: bool = False) -> None:
    needs.season(result)
    ax, case = canvas.one(), result.case
    phases = np.append(result.round / case.rounds, result.round[0] / case.rounds + 1)
    closed = np.vstack([result.probability_by_round, result.probability_by_round[0]])
    _corner_curves(ax, result, phases, closed)
    labels.season_axis(ax, case)
    ax.set(xlabel=f"start: {ax.get_xlabel()}", ylabel="probability of fixing in the corner")
    ax.set(**({"yscale": "log"} if log else {"ylim": (0, None)}))
    ax.set_title(f"Fixation from i = {result.start_i}, j = {result.start_j}")
    legend_below(ax, columns=1)


def survival(result: Result, canvas: Canvas, log: bool = False) -> None:
    needs.absorption(result)
    ax = canvas.one((6.8, 5.0))
    alive, fixed = result.survival_by_time, result.fixed_by_time
    if log:
        # From the stored logarithm, which goes on where the survival underflows.
        alive = result.log_survival_by_time / math.log(10)
        fixed = np.log10(fixed, out=np.full_like(fixed, np.nan), where=fixed > 0)
        lowest = [*alive[np.isfinite(alive)], *fixed[-1, np.isfinite(fixed[-1])] - 1, -1]
        ax.set_ylim(min(lowest) * 1.04, -min(lowest) * 0.04)
    else:
        ax.set_ylim(-0.02, 1.02)
    ax.plot(result.time, alive, color="black", linewidth=2, label="survival: no strategy is lost")
    _corner_curves(ax, result, result.time, fixed)
    ax.margins(x=0)
    ax.set(xlabel="time (rounds)", ylabel="log₁₀ " * log + "probability")
    ax.set_title(f"Survival and fixation from i = {result.start_i}, j = {result.start_j}")
    legend_below(ax, columns=1)


def means(result: Result, canvas: Canvas) -> None:
    curves = result.mean_x_by_time, result.mean_y_by_time
    if np.isnan(curves[0]).all():
        raise InputError(
            "This run has no survivors to average: it starts on the boundary. "
            "Draw `picture='survival'`, or give `evolve` a `start` inside."
        )
    title = "Means" + " of the survivors" * (not result.case.mutation)
    shares_over_time(result, canvas.one(), result.time, curves, title)


def _corner_curves(ax: Any, result: Result, along: Floats, by_corner: Floats) -> None:
    for k, name in enumerate(result.corner):
        label = labels.corner(result.case, name)
        ax.plot(along, by_corner[:, k], color=COLOURS[k], linestyle=_DASHES[k], label=label)


def _by_corner(result: Result, canvas: Canvas, values: Floats, norm: Normalize, label: str) -> None:
    axes = canvas.panels(4)
    for ax, name in zip(axes, _PANEL_ORDER, strict=True):
        image = _by_start(ax, result, values[list(result.corner).index(name)], norm, ax is axes[0])
        ax.set_title(labels.corner(result.case, name, ",\n"), fontsize="medium")
    maps.colour_bar(image, axes, label, values)
    canvas.label_edge(labels.start_share(result.case, 0), labels.start_share(result.case, 1))


def _by_start(ax: Any, result: Result, values: Floats, norm: Normalize, named: bool) -> Any:
    """A map over all starts, with a dot on the chosen one."""
    image = maps.heat(ax, values, norm, "viridis")
    start = result.start_i / result.size_a, result.start_j / result.size_b
    ax.plot(*start, "o", color=RED, mec="white", ms=6, clip_on=False, scalex=False, scaley=False)
    if named:
        side = 1 if start[0] < 0.5 else -1
        box = {"facecolor": "white", "alpha": 0.8, "pad": 1, "linewidth": 0}
        style = {"ha": "left" if side > 0 else "right", "va": "center", "fontsize": "small"}
        ax.annotate("start", start, (7 * side, 0), textcoords="offset points", bbox=box, **style)
    return image
