"""Pictures of a distribution over the states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, Normalize

from hpc_floquet.plots import labels, maps, needs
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
    values, title = _state(result, phase)
    _one_map(result, canvas, values, title, maps.DENSITY, log)


def surface(result: Result, canvas: Canvas, log: bool = False, phase: float | None = None) -> None:
    values, title = _state(result, phase)
    norm, label = maps.scale(values, log), maps.DENSITY
    if log:
        values = np.log10(np.maximum(values, norm.vmin or 0))
        norm, label = Normalize(*np.log10([norm.vmin or 0, norm.vmax or 0])), f"log₁₀ {label}"
    ax = canvas.one((6.8, 5.2), solid=True)
    ax.figure.colorbar(maps.relief(ax, values, norm), ax=ax, shrink=0.6, pad=0.06, label=label)
    ax.set_title(title)
    canvas.label_edge(labels.share(result.case, 0), labels.share(result.case, 1))


def current(result: Result, canvas: Canvas, log: bool = False, phase: float | None = None) -> None:
    k = needs.snapshot(result, phase)
    title = "Probability current" + f", {_moment(result, k)}" * (result.case.rounds > 1)
    ax = _one_map(result, canvas, maps.as_density(result.snapshots[k]), title, maps.DENSITY, log)
    ax.images[-1].set_cmap(_PALE)
    maps.streamlines(ax, result.current_x[k], result.current_y[k])


def distribution(result: Result, canvas: Canvas, log: bool = True) -> None:
    title = f"All populations after {result.duration:,} rounds"
    ax = _one_map(result, canvas, result.distribution, title, "probability of the state", log)
    # The edges hold what was absorbed, and the frame would hide them.
    ax.set(xlim=np.add(ax.get_xlim(), (-0.02, 0.02)), ylim=np.add(ax.get_ylim(), (-0.02, 0.02)))


def left(result: Result, canvas: Canvas, log: bool = False) -> None:
    values = needs.array(result, "left", "`left`")
    needs.absorption(result)
    ax = canvas.one(SQUARE)
    image = maps.heat(ax, values, maps.scale(values, log), "viridis")
    maps.colour_bar(image, [ax], "chance of long survival, relative to d(0)", values)
    ax.set_title("Left vector")
    canvas.label_edge(labels.start_share(result.case, 0), labels.start_share(result.case, 1))


def snapshots(result: Result, canvas: Canvas, log: bool = False) -> None:
    values, titles = frames(result)
    kept = np.arange(min(len(values), _MOST_PANELS))
    if result.kind == "evolve":
        kept = (kept + 1) * len(values) // len(kept) - 1
    else:
        kept = kept * len(values) // len(kept)
    axes, norm = canvas.panels(len(kept)), maps.scale(values[kept], log)
    for ax, k in zip(axes, kept, strict=True):
        image = maps.heat(ax, values[k], norm)
        ax.set_title(titles[k], fontsize="medium")
    maps.colour_bar(image, axes, _density_label(result), values[kept])
    canvas.label_edge(labels.share(result.case, 0), labels.share(result.case, 1))


def first_frame(result: Result, canvas: Canvas, log: bool = False) -> None:
    """The start of an animation, on the colour scale of all its frames."""
    values, titles = frames(result)
    if len(values) < 2:
        raise InputError(
            f"An animation needs several snapshots. Run `{result.kind}` with `snapshots=40`."
        )
    ax = canvas.one(SQUARE)
    image = maps.heat(ax, values[0], maps.scale(values, log))
    maps.colour_bar(image, [ax], _density_label(result), values)
    ax.set_title(titles[0])
    canvas.label_edge(labels.share(result.case, 0), labels.share(result.case, 1))


def frames(result: Result) -> tuple[Floats, list[str]]:
    """The density at each snapshot, with its title."""
    stored = needs.array(result, "snapshots", _SAMPLED)
    if result.kind != "evolve":
        needs.season(result)
        return maps.as_density(stored), [_moment(result, k) for k in range(len(stored))]
    _require_survivors(result)
    alive = stored.copy()
    if not result.case.mutation:
        alive[:, [0, -1]] = alive[:, :, [0, -1]] = 0
    totals = alive.sum(axis=(1, 2), keepdims=True)
    # Survivors too rare for a double are missing from the snapshot, which is then drawn grey.
    alive = np.divide(alive, totals, out=np.full_like(alive, np.nan), where=totals > 1e-290)
    return maps.as_density(alive), [f"after {time:,} rounds" for time in result.snapshot_time]


def _state(result: Result, phase: float | None) -> tuple[Floats, str]:
    needs.array(result, "density", _SAMPLED)
    k = needs.snapshot(result, phase)
    if result.kind == "evolve":
        _require_survivors(result)
        who = "All populations" if result.case.mutation else "Survivors"
        return maps.as_density(result.density), f"{who} after {result.duration:,} rounds"
    seasonal = result.case.rounds > 1
    if result.case.mutation:
        name = "periodic state" if seasonal else "stationary state"
    else:
        name = "Floquet state" if seasonal else "quasi-stationary state"
    name = f"Sampled {name}" if result.kind == "sample" else name[0].upper() + name[1:]
    title = name + f", {_moment(result, k)}" * seasonal
    return maps.as_density(result.snapshots[k]), title


def _moment(result: Result, snapshot: int) -> str:
    return labels.moment(result.case, result.snapshot_round[snapshot])


def _require_survivors(result: Result) -> None:
    if not result.density.any():
        raise InputError(
            "This run has no survivors: it starts on the boundary. Draw `picture='distribution'`, "
            "or give `evolve` a `start` inside."
        )


def _density_label(result: Result) -> str:
    absorbing = result.kind == "evolve" and not result.case.mutation
    return maps.DENSITY + " of the survivors" * absorbing


def _one_map(
    result: Result, canvas: Canvas, values: Floats, title: str, label: str, log: bool
) -> Any:
    ax = canvas.one(SQUARE)
    maps.colour_bar(maps.heat(ax, values, maps.scale(values, log)), [ax], label, values)
    ax.set_title(title)
    canvas.label_edge(labels.share(result.case, 0), labels.share(result.case, 1))
    return ax
