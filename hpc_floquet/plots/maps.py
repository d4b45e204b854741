"""Drawing an array over states, on the unit square of two shares."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize

from hpc_floquet.runtime.parallel import Floats

DENSITY = "probability density"
DENSITY_COLOURS = "magma"
_MOST_DECADES = 30
_SURFACE_POINTS = 130
_TICKS = ([0, 0.25, 0.5, 0.75, 1], ["0", "0.25", "0.5", "0.75", "1"])


def as_density(probabilities: Floats) -> Floats:
    """Probability per unit area of the square, which can be compared between sizes."""
    rows, columns = probabilities.shape[-2:]
    return probabilities * ((rows - 1) * (columns - 1))


def scale(values: Floats, log: bool) -> Normalize:
    """One colour scale for all of `values`. A linear one starts at zero."""
    positive = values[np.isfinite(values) & (values > 0)]
    top = float(positive.max()) if positive.size else 1.0
    if not log:
        return Normalize(0, top)
    bottom = float(positive.min(initial=top / 10))
    return LogNorm(max(bottom, top * 10.0**-_MOST_DECADES), top)


def unit_square(ax: Any) -> None:
    ax.set_xticks(*_TICKS)
    ax.set_yticks(*_TICKS)
    ax.set_aspect("equal")


def heat(ax: Any, values: Floats, norm: Normalize, colours: Any = DENSITY_COLOURS) -> Any:
    """A cell for each state. Grey is what has no value, or no logarithm."""
    half_x, half_y = (0.5 / (count - 1) for count in values.shape)
    image = ax.imshow(
        values.T,
        origin="lower",
        extent=(-half_x, 1 + half_x, -half_y, 1 + half_y),
        norm=norm,
        cmap=colormaps.get_cmap(colours).with_extremes(bad="0.8"),
        interpolation="nearest",
    )
    unit_square(ax)
    return image


def colour_bar(image: Any, axes: list[Any], label: str, values: Floats | None = None) -> Any:
    """Pointed at its foot if some of `values` lie below its range."""
    cut = values is not None and bool(((values > 0) & (values < image.norm.vmin)).any())
    options = {"label": label, "extend": "min" if cut else "neither"}
    if len(axes) > 1:
        return axes[0].figure.colorbar(image, ax=axes, shrink=0.8, aspect=28, pad=0.02, **options)
    # As an inset, the bar is as tall as the square whatever the layout does.
    return axes[0].figure.colorbar(image, cax=axes[0].inset_axes((1.04, 0, 0.045, 1)), **options)


def relief(ax: Any, heights: Floats, norm: Normalize, colours: Any = DENSITY_COLOURS) -> Any:
    """`heights` as a surface over the square."""
    rows, columns = (
        np.unique(np.linspace(0, count - 1, _SURFACE_POINTS).round().astype(int))
        for count in heights.shape
    )
    x, y = np.meshgrid(rows / rows[-1], columns / columns[-1], indexing="ij")
    style = {"cmap": colours, "norm": norm, "linewidth": 0, "antialiased": False}
    surface = ax.plot_surface(
        x, y, heights[np.ix_(rows, columns)], rstride=1, cstride=1, rasterized=True, **style
    )
    ax.set(xlim=(0, 1), ylim=(0, 1), zlim=(norm.vmin, norm.vmax))
    ax.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    ax.set_yticks([0, 0.5, 1], ["0", "0.5", "1"])
    ax.locator_params(axis="z", nbins=4)
    ax.view_init(elev=48, azim=-62)
    ax.set_box_aspect((1, 1, 0.55), zoom=0.95)
    for axis in ax.xaxis, ax.yaxis, ax.zaxis:
        axis.set_pane_color((1, 1, 1, 0))
        axis.labelpad = 7
    return surface


def streamlines(ax: Any, current_x: Floats, current_y: Floats) -> None:
    """The flow across the cells' faces, with lines as thick as it is strong."""
    sizes = np.array(current_x.shape) - 1
    # The mean over a cell's two faces, in shares and not in counts.
    u = (current_x + np.pad(current_x, [(1, 0), (0, 0)])[:-1]) / sizes[0]
    v = (current_y + np.pad(current_y, [(0, 0), (1, 0)])[:, :-1]) / sizes[1]
    speed = np.hypot(u, v)
    if not (top := speed.max()) > 0:
        return
    u, v = (np.ma.masked_where(speed < 0.03 * top, part / top).T for part in (u, v))
    x, y = (np.linspace(0, 1, size + 1) for size in sizes)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    widths = 0.25 + 1.1 * speed.T / top
    ax.streamplot(x, y, u, v, color="#08306B", linewidth=widths, density=0.9)
    ax.set(**limits)
