"""Where a picture goes: onto the caller's axes, or into a new figure of the right size."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import ScaledTranslation

from hpc_floquet.runtime.errors import InputError

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, RED, GREEN, PINK, ORANGE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY)
MARKERS = "os^Dv<"
DASHES = ("-", "--", "-.", ":")
WARNING = "#C00000"

# Inches.
SQUARE, WIDE = (5.6, 4.8), (6.8, 4.4)


class Canvas:
    """`shown` figures belong to pyplot, so that a notebook or `plt.show()` displays them."""

    def __init__(self, given: Any = None, shown: bool = False) -> None:
        self.axes: list[Any] = []
        self._given = None if given is None else list(np.ravel(np.array(given, dtype=object)))
        self._shown = shown
        if self._given is not None and not all(isinstance(ax, Axes) for ax in self._given):
            raise InputError("ax must be matplotlib axes, or a list or array of them.")

    @property
    def owns_figure(self) -> bool:
        return self._given is None

    def one(self, size: tuple[float, float] = WIDE, solid: bool = False) -> Any:
        """Axes for a picture of one panel, in three dimensions if `solid`."""
        return self._take(1, 1, size, solid)[0]

    def panels(self, count: int) -> list[Any]:
        """Axes for square panels, with room for a colour bar."""
        columns = count if count <= 3 else 2 if count == 4 else 3 if count in (5, 6, 9) else 4
        size = (2.9 * columns + 1.2, 2.9 * math.ceil(count / columns) + 0.7)
        return self._take(count, columns, size if count > 1 else SQUARE, solid=False)

    def side_by_side(self, count: int) -> list[Any]:
        """Axes for square panels that have a colour bar each."""
        return self._take(count, count, (SQUARE[0] * count * 0.9, SQUARE[1] * 0.9), solid=False)

    def label_edge(self, x: str, y: str) -> None:
        """Label the panels' axes; in a figure of our own, only along its outer edge."""
        columns = self.axes[0].get_gridspec().ncols if self.owns_figure else 1
        for k, ax in enumerate(self.axes):
            lowest = not self.owns_figure or k + columns >= len(self.axes)
            ax.set(xlabel=x if lowest else "", ylabel="" if k % columns else y)

    def _take(self, count: int, columns: int, size: tuple[float, float], solid: bool) -> list[Any]:
        if self._given is None:
            figure = new_figure(size, self._shown)
            rows, projection = math.ceil(count / columns), "3d" if solid else None
            places = figure.add_gridspec(rows, columns)
            self.axes = [figure.add_subplot(places[k], projection=projection) for k in range(count)]
        elif len(self._given) != count:
            raise InputError(
                f"This picture has {count} panel{'s' * (count > 1)}, and ax holds "
                f"{len(self._given)} axes. Give that many, or leave ax out."
            )
        elif any((ax.name == "3d") != solid for ax in self._given):
            raise InputError(
                f"This picture needs axes made {'with' if solid else 'without'} projection='3d'."
            )
        else:
            self.axes = self._given
        return self.axes


def new_figure(size: tuple[float, float], shown: bool = False) -> Figure:
    layout = ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.07)
    if not shown:
        return Figure(size, layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout=layout)


def legend_below(ax: Any, columns: int = 2) -> None:
    """A legend under the axis label, where no curve can run into it."""
    lowered = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=lowered,
        ncols=columns,
        frameon=False,
        fontsize="small",
    )


def stamp(ax: Any, words: str) -> None:
    """A warning inside the axes, so that it survives cropping."""
    write = ax.text2D if ax.name == "3d" else ax.text
    box = {"facecolor": "white", "edgecolor": WARNING, "alpha": 0.9}
    style = {"color": WARNING, "weight": "bold", "ha": "center", "va": "top", "zorder": 100}
    write(0.5, 0.95, words, transform=ax.transAxes, bbox=box, **style)
