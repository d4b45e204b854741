"""Pictures of what becomes of a population from a given start: `fixation` and `evolve`."""

from __future__ import annotations

import math
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import Normalize

from hpc_floquet.plots import labels, maps, needs, projection
from hpc_floquet.plots.canvas import COLOURS, DASHES, RED, Canvas, legend_below
from hpc_floquet.plots.paths import shares_over_time
from hpc_floquet.results.fixation import start_counts
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

if TYPE_CHECKING:
    from hpc_floquet.results.result import Result


def probability(result: Result, canvas: Canvas, log: bool = False) -> None:
    values = projection.section(result.probability_map, start_counts(result))
    norm = maps.scale(values, log) if log else Normalize(0, 1)
    _by_end(result, canvas, values, norm, f"probability of {result.case.wording.ending_in}")


def time_given(result: Result, canvas: Canvas, log: bool = False) -> None:
    values, words = (
        projection.section(result.time_given_map, start_counts(result)),
        result.case.wording,
    )
    label = f"mean time to {words.ending}, given {words.given_end} (rounds)"
    _by_end(result, canvas, values, maps.scale(values, log), label)


def time(result: Result, canvas: Canvas, log: bool = False) -> None:
    case, start, label = result.case, start_counts(result), "mean time (rounds)"
    goals = {f"Until {case.wording.ending}": result.time_to_end_map}
    if case.exits != case.ends:
        goals = {f"Until {case.wording.exited}": result.time_to_boundary_map} | goals
    for ax, (title, whole) in zip(canvas.side_by_side(len(goals)), goals.items(), strict=True):
        times = projection.section(whole, start)
        drawn = _by_start(ax, result, times, maps.scale(times, log), ax is canvas.axes[0])
        if not projection.is_curve(case):
            maps.colour_bar(drawn, [ax], label, times)
        ax.set_title(title + projection.section_note(case, start))
    projection.label_counts(canvas, case, label, by_start=True)


def start_round(result: Result, canvas: Canvas, log: bool = False) -> None:
    needs.season(result)
    ax, case, words = canvas.one(), result.case, labels.words(result.case)
    phases = np.append(result.round / case.rounds, result.round[0] / case.rounds + 1)
    closed = np.vstack([result.probability_by_round, result.probability_by_round[0]])
    _end_curves(ax, result, phases, closed)
    labels.season_axis(ax, case)
    ax.set(xlabel=f"start: {ax.get_xlabel()}", ylabel=f"probability of {words.ending_in}")
    ax.set(**({"yscale": "log"} if log else {"ylim": (0, None)}))
    ax.set_title(f"{words.ending.capitalize()} from {words.state(start_counts(result))}")
    legend_below(ax, columns=1)


def survival(result: Result, canvas: Canvas, log: bool = False) -> None:
    needs.absorption(result)
    ax, words = canvas.one((6.8, 5.0)), labels.words(result.case)
    alive, ended = result.survival_by_time, result.ended_by_time
    if log:
        # From the stored logarithm, which goes on where the survival underflows.
        alive = result.log_survival_by_time / math.log(10)
        ended = np.log10(ended, out=np.full_like(ended, np.nan), where=ended > 0)
        lowest = [*alive[np.isfinite(alive)], *ended[-1, np.isfinite(ended[-1])] - 1, -1]
        ax.set_ylim(min(lowest) * 1.04, -min(lowest) * 0.04)
    else:
        ax.set_ylim(-0.02, 1.02)
    ax.plot(result.time, alive, color="black", linewidth=2, label=f"survival: {words.not_exited}")
    _end_curves(ax, result, result.time, ended)
    ax.margins(x=0)
    ax.set(xlabel="time (rounds)", ylabel="log₁₀ " * log + "probability")
    ax.set_title(f"Survival and {words.ending} from {words.state(start_counts(result))}")
    legend_below(ax, columns=1)


def means(result: Result, canvas: Canvas) -> None:
    curves = result.by_share("mean_{}_by_time")
    if np.isnan(curves[0]).all():
        raise InputError(
            "This run has no survivors to average: it starts on the boundary. "
            "Draw `picture='survival'`, or give `evolve` a `start` inside."
        )
    title = "Means" + " of the survivors" * result.case.absorbs
    shares_over_time(result, canvas.one(), result.time, curves, title)


def _end_curves(ax: Any, result: Result, along: Floats, by_end: Floats) -> None:
    words = labels.words(result.case)
    for end, curve, colour, dashes in zip(result.end, by_end.T, cycle(COLOURS), cycle(DASHES)):
        ax.plot(along, curve, color=colour, linestyle=dashes, label=words.end_label(end))


def _by_end(result: Result, canvas: Canvas, values: Floats, norm: Normalize, label: str) -> None:
    case, words = result.case, labels.words(result.case)
    axes, note = canvas.panels(len(case.ends)), projection.section_note(case, start_counts(result))
    for ax, end in zip(axes, words.end_panels or case.ends, strict=True):
        drawn = _by_start(ax, result, values[case.ends.index(end)], norm, ax is axes[0])
        ax.set_title(words.end_label(end, ",\n") + note, fontsize="medium")
    projection.finish(canvas, case, drawn, label, values, by_start=True)


def _by_start(ax: Any, result: Result, values: Floats, norm: Normalize, named: bool) -> Any:
    """`values` over all starts, with a dot on the chosen one."""
    drawn = projection.draw(ax, values, norm, "viridis")
    start = start_counts(result)
    shares = np.divide(start, result.case.sizes)
    dot = (start[0], values[start[0]]) if values.ndim == 1 else tuple(shares[:2])
    style: dict[str, Any] = {"color": RED, "mec": "white", "ms": 6, "clip_on": values.ndim == 1}
    ax.plot(*dot, "o", scalex=False, scaley=False, **style)
    if named:
        side = 1 if shares[0] < 0.5 else -1
        box = {"facecolor": "white", "alpha": 0.8, "pad": 1, "linewidth": 0}
        style = {"ha": "left" if side > 0 else "right", "va": "center", "fontsize": "small"}
        ax.annotate("start", dot, (7 * side, 0), textcoords="offset points", bbox=box, **style)
    return drawn
