"""Pictures of a distribution over the states."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, Normalize

from hpc_floquet.plots import labels, maps, needs, projection
from hpc_floquet.plots.canvas import SQUARE, Canvas
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

if TYPE_CHECKING:
    from hpc_floquet.results.result import Result

_MOST_PANELS = 12
_SAMPLED = "`method='fleming-viot'`"
# Light throughout, so that dark streamlines show everywhere.
_PALE = LinearSegmentedColormap.from_list("pale", ["white", "#FEE391", "#FE9929", "#EC5B24"])


def density(result: Result, canvas: Canvas, log: bool = False, phase: float | None = None) -> None:
    probabilities, title = _state(result, phase)
    case = result.case
    shown = {pair: projection.density(case, probabilities, pair) for pair in _pairs(result)}
    _marginals(result, canvas, shown, title, projection.density_label(case), log)


def distribution(result: Result, canvas: Canvas, log: bool = True) -> None:
    case, title = result.case, f"All populations after {result.duration:,} rounds"
    shown = {pair: projection.marginal(case, result.distribution, pair) for pair in _pairs(result)}
    label = projection.marginal_label(case, "probability of the state")
    _marginals(result, canvas, shown, title, label, log)
    # The edges hold what was absorbed, and the frame would hide them.
    for ax in [] if projection.is_curve(case) else canvas.axes:
        wider = (np.add(limits, (-0.02, 0.02)) for limits in (ax.get_xlim(), ax.get_ylim()))
        ax.set(xlim=next(wider), ylim=next(wider))


def surface(result: Result, canvas: Canvas, log: bool = False, phase: float | None = None) -> None:
    probabilities, title = _state(result, phase)
    needs.two_counts(result, "density")
    values = projection.density(result.case, probabilities)
    norm, label = maps.scale(values, log), projection.density_label(result.case)
    if log:
        values = np.log10(np.maximum(values, norm.vmin or 0))
        norm, label = Normalize(*np.log10([norm.vmin or 0, norm.vmax or 0])), f"log₁₀ {label}"
    ax = canvas.one((6.8, 5.2), solid=True)
    ax.figure.colorbar(maps.relief(ax, values, norm), ax=ax, shrink=0.6, pad=0.06, label=label)
    ax.set_title(title)
    projection.label_counts(canvas, result.case)


def current(result: Result, canvas: Canvas, log: bool = False, phase: float | None = None) -> None:
    case, k = result.case, needs.snapshot(result, phase)
    title = "Probability current" + f", {_moment(result, k)}" * (case.rounds > 1)
    flows = [
        projection.marginal(case, getattr(result, f"current_{axis.share}")[k])
        for axis in case.axes[:2]
    ]
    if projection.is_curve(case):
        if log:
            raise InputError("The current along one count has both signs. Leave out `log`.")
        (flow,), ax = flows, canvas.one(SQUARE)
        projection.draw(ax, flow, Normalize(flow.min(), flow.max() if flow.any() else 1))
        projection.label_counts(canvas, case, "net flow to the next count, per round")
        ax.set_title(title)
        return
    shown = {(0, 1): projection.density(case, result.snapshots[k])}
    _marginals(result, canvas, shown, title, projection.density_label(case), log)
    canvas.axes[0].images[-1].set_cmap(_PALE)
    maps.streamlines(canvas.axes[0], *flows)


def left(result: Result, canvas: Canvas, log: bool = False) -> None:
    likeliest = projection.peak(result.density)
    values = projection.section(needs.array(result, "left", "`left`"), likeliest)
    needs.absorption(result)
    ax, label = canvas.one(SQUARE), "chance of long survival, relative to d(0)"
    drawn = projection.draw(ax, values, maps.scale(values, log), "viridis")
    projection.finish(canvas, result.case, drawn, label, values, by_start=True)
    ax.set_title("Left vector" + projection.section_note(result.case, likeliest))


def snapshots(result: Result, canvas: Canvas, log: bool = False) -> None:
    values, titles = frames(result)
    if projection.is_curve(result.case):
        _count_against_time(result, canvas.one(), values, log)
        return
    kept = np.arange(min(len(values), _MOST_PANELS))
    if result.kind == "evolve":
        kept = (kept + 1) * len(values) // len(kept) - 1
    else:
        kept = kept * len(values) // len(kept)
    axes, norm = canvas.panels(len(kept)), maps.scale(values[kept], log)
    for ax, k in zip(axes, kept, strict=True):
        image = maps.heat(ax, values[k], norm)
        ax.set_title(titles[k], fontsize="medium")
    projection.finish(canvas, result.case, image, _frame_label(result), values[kept])


def first_frame(result: Result, canvas: Canvas, log: bool = False) -> None:
    """The start of an animation, on the colour scale of all its frames."""
    values, titles = frames(result)
    needs.two_counts(result, "snapshots")
    if len(values) < 2:
        raise InputError(
            f"An animation needs several snapshots. Run `{result.kind}` with `snapshots=40`."
        )
    ax = canvas.one(SQUARE)
    image = maps.heat(ax, values[0], maps.scale(values, log))
    projection.finish(canvas, result.case, image, _frame_label(result), values)
    ax.set_title(titles[0])


def frames(result: Result) -> tuple[Floats, list[str]]:
    """The density at each snapshot, with its title."""
    case, stored = result.case, needs.array(result, "snapshots", _SAMPLED)
    if result.kind != "evolve":
        needs.season(result)
        return projection.density(case, stored), [_moment(result, k) for k in range(len(stored))]
    _require_survivors(result)
    alive = stored * case.is_live(tuple(np.indices(stored.shape[1:])))
    totals = alive.sum(axis=tuple(range(1, alive.ndim)), keepdims=True)
    # Survivors too rare for a double are missing from the snapshot, which is then drawn grey.
    alive = np.divide(alive, totals, out=np.full_like(alive, np.nan), where=totals > 1e-290)
    titles = [f"after {time:,} rounds" for time in result.snapshot_time]
    return projection.density(case, alive), titles


def _count_against_time(result: Result, ax: Any, values: Floats, log: bool) -> None:
    """A column for each snapshot. It reaches on to the next phase, or back to the last time."""
    if result.kind == "evolve":
        edges = np.append(0, result.snapshot_time)
        ax.set_xlabel("time (rounds)")
    else:
        edges = np.append(result.phase, 1)
        labels.season_axis(ax, result.case)
    colours = colormaps[maps.DENSITY_COLOURS].with_extremes(bad="0.8")
    counts = np.arange(values.shape[1] + 1) - 0.5
    style = {"norm": maps.scale(values, log), "cmap": colours, "rasterized": True}
    mesh = ax.pcolormesh(edges, counts, values.T, **style)
    maps.colour_bar(mesh, [ax], _frame_label(result), values)
    ax.locator_params(axis="y", integer=True)
    ax.set(ylabel=projection.count_label(result.case), title=f"{len(values)} snapshots")


def _state(result: Result, phase: float | None) -> tuple[Floats, str]:
    """The probabilities to show, and their title."""
    needs.array(result, "density", _SAMPLED)
    k = needs.snapshot(result, phase)
    if result.kind == "evolve":
        _require_survivors(result)
        who = "Survivors" if result.case.absorbs else "All populations"
        return result.density, f"{who} after {result.duration:,} rounds"
    seasonal = result.case.rounds > 1
    if result.case.absorbs:
        name = "Floquet state" if seasonal else "quasi-stationary state"
    else:
        name = "periodic state" if seasonal else "stationary state"
    name = f"Sampled {name}" if result.kind == "sample" else name[0].upper() + name[1:]
    return result.snapshots[k], name + f", {_moment(result, k)}" * seasonal


def _moment(result: Result, snapshot: int) -> str:
    return labels.moment(result.case, result.snapshot_round[snapshot])


def _require_survivors(result: Result) -> None:
    if not result.density.any():
        raise InputError(
            "This run has no survivors: it starts on the boundary. Draw `picture='distribution'`, "
            "or give `evolve` a `start` inside."
        )


def _frame_label(result: Result) -> str:
    absorbing = result.kind == "evolve" and result.case.absorbs
    return projection.density_label(result.case) + " of the survivors" * absorbing


def _pairs(result: Result) -> list[tuple[int, int]]:
    return list(combinations(range(max(len(result.case.axes), 2)), 2))


def _marginals(
    result: Result,
    canvas: Canvas,
    by_pair: dict[tuple[int, int], Floats],
    title: str,
    label: str,
    log: bool,
) -> None:
    """A panel for each pair of counts, on one scale."""
    everything = np.concatenate([values.ravel() for values in by_pair.values()])
    axes, norm = canvas.panels(len(by_pair)), maps.scale(everything, log)
    for ax, values in zip(axes, by_pair.values(), strict=True):
        drawn = projection.draw(ax, values, norm)
    projection.finish(canvas, result.case, drawn, label, everything)
    axes[len(axes) == 3].set_title(title)
    if len(axes) > 1:
        words = labels.words(result.case)
        for ax, (across, upward) in zip(axes, by_pair, strict=True):
            ax.set(xlabel=words.share_label(across), ylabel=words.share_label(upward))
