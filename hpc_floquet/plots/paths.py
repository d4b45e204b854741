"""Pictures of paths: sampled trajectories, and the mean field's trajectory and orbit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_floquet.plots import labels, maps, needs, projection
from hpc_floquet.plots.canvas import BLUE, COLOURS, ORANGE, PINK, RED, Canvas, legend_below
from hpc_floquet.processes import values
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

if TYPE_CHECKING:
    from hpc_floquet.results.result import Result

_SIZE = (5.4, 5.8)
NASH: dict[str, Any] = {"color": "black", "lw": 1.2, "label": "frozen Nash points"}


def sampled_trajectory(result: Result, canvas: Canvas, walker: int | None = None) -> None:
    k, played = _walker(result, walker)
    needs.two_counts(result, "shares")
    ax = canvas.one(_SIZE)
    x, y = (path[k, played] for path in result.by_share("path_{}")[:2])
    ax.plot(x, y, color="0.6", linewidth=0.45, rasterized=len(x) > 5000, label="trajectory")
    if result.case.rounds > 1:
        draw_strobes(ax, *strobe_points(result, k))
    _ends(ax, x, y, f"end, after {_length(result, k):,.0f} rounds")
    _finish_square(canvas, result, f"Trajectory of walker {k}")


def meanfield_trajectory(result: Result, canvas: Canvas) -> None:
    needs.two_counts(result, "shares")
    ax = canvas.one(_SIZE)
    x, y = result.by_share("path_{}")[:2]
    ax.plot(x, y, color="0.5", linewidth=0.7, label="trajectory")
    if result.case.rounds > 1:
        draw_strobes(ax, result.strobe[1:], *(z[1:] for z in result.by_share("strobe_{}")[:2]))
    if result.orbit != "none":
        marker = "o" if result.orbit == "fixed point" else ""
        label = f"{result.stability} {'fixed point' if marker else 'orbit'}"
        ax.plot(*result.by_share("orbit_{}")[:2], color=BLUE, marker=marker, label=label)
    _ends(ax, x, y, f"end, after {result.time[-1]:g} {result.arrays['time'].unit}")
    _finish_square(canvas, result, "Mean-field trajectory")


def orbit(result: Result, canvas: Canvas) -> None:
    case = result.case
    if result.orbit != "periodic":
        found = "a fixed point" if result.orbit == "fixed point" else "no interior orbit"
        raise InputError(
            f"The mean field of this case has {found}, so there is no loop to draw. "
            f"Draw `picture='{'shares' if projection.is_curve(case) else 'trajectory'}'`."
        )
    shares, label = result.by_share("orbit_{}"), f"{result.stability} orbit"
    if projection.is_curve(case):
        ax = canvas.one()
        ax.plot(result.phase, shares[0], color=BLUE, label=label)
        labels.season_axis(ax, case)
        ax.set_ylabel(labels.words(case).share_label(0))
    else:
        ax, (x, y) = canvas.one(_SIZE), shares[:2]
        loop(ax, x, y, color=BLUE, label=label)
        ax.plot(x[0], y[0], "o", color=BLUE, label="t = 0")
        if f"nash_{case.axes[0].share}" in result.arrays:
            nash = result.by_share("nash_{}")[:2]
            if np.isfinite(nash[0]).any():
                ax.plot(*nash, **NASH)
        ax.set_aspect("equal", adjustable="datalim")
        projection.label_counts(canvas, case)
    ax.set_title(f"Mean-field orbit, T = {result.period:.4g} {result.arrays['time'].unit}")
    legend_below(ax, columns=3)


def sampled_shares(result: Result, canvas: Canvas, walker: int | None = None) -> None:
    k, played = _walker(result, walker)
    curves = [path[k, played] for path in result.by_share("path_{}")]
    shares_over_time(result, canvas.one(), result.time[played], curves, f"Walker {k}", width=0.7)


def meanfield_shares(result: Result, canvas: Canvas) -> None:
    curves = result.by_share("path_{}")
    shares_over_time(result, canvas.one(), result.time, curves, "Mean-field trajectory")


def shares_over_time(
    result: Result,
    ax: Any,
    time: Floats,
    curves: list[Floats],
    title: str,
    width: float = 1.3,
) -> None:
    words = labels.words(result.case)
    for k, curve in enumerate(curves):
        ax.plot(time, curve, color=COLOURS[k % len(COLOURS)], lw=width, label=words.share_label(k))
    ax.margins(x=0)
    unit = result.arrays["time"].unit
    ax.set(ylim=(-0.02, 1.02), xlabel=f"time ({unit})", ylabel="share", title=title)
    legend_below(ax)


def loop(ax: Any, x: Floats, y: Floats, **style: Any) -> None:
    """A closed curve with two arrows that give its direction."""
    (line,) = ax.plot(x, y, **style)
    along = np.cumsum(np.hypot(np.diff(x), np.diff(y)))
    arrow = {"arrowstyle": "-|>", "color": line.get_color(), "mutation_scale": 22, "lw": 0}
    for k in np.searchsorted(along, along[-1] * np.array([0.2, 0.7])):
        ax.annotate("", (x[k + 1], y[k + 1]), (x[k], y[k]), arrowprops=arrow | {"shrinkB": 0})


def strobe_points(result: Result, walker: int | None = None) -> tuple[Any, Floats, Floats]:
    """The periods that begin while a walker is under way, and its first two shares then."""
    k = _walker(result, walker)[0]
    kept = (result.strobe_time > 0) & (result.strobe_time <= _length(result, k))
    x, y = result.by_share("strobe_{}")[:2]
    return result.strobe[kept], x[k, kept], y[k, kept]


def _walker(result: Result, walker: int | None) -> tuple[int, Any]:
    """The chosen walker, or else the longest-lived, and the times up to its end."""
    count = len(needs.array(result, "boundary_time", "`method='trajectories'`"))
    if walker is None:
        k = int(np.argmax(np.nan_to_num(result.boundary_time, nan=np.inf)))
    else:
        k = values.whole(walker, "`walker`", 0, count - 1)
    return k, slice(np.searchsorted(result.time, _length(result, k)) + 1)


def _length(result: Result, k: int) -> float:
    ended = result.case.absorbs and np.isfinite(result.end_time[k])
    return float(result.end_time[k] if ended else result.time[-1])


def draw_strobes(ax: Any, periods: Any, x: Floats, y: Floats) -> None:
    for parity, marker, colour, label in (
        (0, "^", PINK, "t = 2nT"),
        (1, "D", ORANGE, "t = (2n + 1)T"),
    ):
        kept = periods % 2 == parity
        style = {"color": colour, "mec": "black", "mew": 0.4, "ms": 6 - 1.5 * parity}
        ax.plot(x[kept], y[kept], marker, label=label, **style)


def _ends(ax: Any, x: Floats, y: Floats, end: str) -> None:
    ax.plot(x[0], y[0], "s", color=BLUE, mfc="none", mew=1.8, ms=8, label="start")
    ax.plot(x[-1], y[-1], "x", color=RED, mew=2.2, ms=9, label=end)


def _finish_square(canvas: Canvas, result: Result, title: str) -> None:
    (ax,) = canvas.axes
    maps.unit_square(ax)
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), title=title)
    projection.label_counts(canvas, result.case)
    legend_below(ax)
