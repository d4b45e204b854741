"""Laying pictures out in a figure: at their own size, or at the width that a journal asks for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties

from hpc_floquet.plots import fitting
from hpc_floquet.plots.canvas import NARROW, WIDE, Canvas, new_figure

CM_PER_INCH = 2.54
# Inches: the least that a picture gets beside another, and the most that a page is high.
_SLIMMEST, _HIGHEST = 2.9, 60.0
_MOST_LAYOUTS = 6


class Page:
    """A figure of `count` pictures, `width` inches wide. They stand side by side if they can."""

    def __init__(self, count: int, width: float | None, shown: bool) -> None:
        self._is_sized = width is not None
        if width is None and count > 1:
            width = 5.6 * (2 if count == 4 else min(count, 3))
        self.figure = new_figure((width or WIDE[0], WIDE[1]), shown)
        self._columns = min(count, max(1, int((width or 0) / _SLIMMEST)), 2 if count == 4 else 3)
        self._grid: Any = None
        places: list[Any] = [self.figure]
        if count > 1:
            self._grid = self.figure.add_gridspec(math.ceil(count / self._columns), self._columns)
            places = [self.figure.add_subfigure(self._grid[k]) for k in range(count)]
        share = width and width / self._columns
        self.canvases = [Canvas(place=place, width=share) for place in places]

    def discard(self) -> None:
        """Keep a notebook from showing the empty figure of a picture that was refused."""
        if self.figure.canvas.manager is not None:
            from matplotlib import pyplot

            pyplot.close(self.figure)

    def fit(self, headings: Sequence[Any]) -> None:
        """Fit the lettering and the `headings`, and make the figure as high as its pictures."""
        width = self.figure.get_figwidth()
        room = width / self._columns
        if self._is_sized:
            self.figure.get_layout_engine().set(h_pad=0.03, w_pad=0.03)  # type: ignore[union-attr,call-arg]
        factor = min(1, fitting.SMALL_FONT / rcParams["font.size"]) if self._is_sized else 1
        for heading in headings:
            heading.set_size(heading.get_size() * factor)
            fitting.wrap(heading, (room - 0.2) * self.figure.dpi)
        for canvas in self.canvases:
            _prepare(canvas.axes, room, factor)
            if self._is_sized or self._grid is not None:
                _share_labels(canvas)
            if canvas.entries:
                _shared_legend(canvas, room, factor)
        rows = [
            self.canvases[k : k + self._columns]
            for k in range(0, len(self.canvases), self._columns)
        ]
        if self._is_sized or self._grid is not None:
            self._settle_height(rows, room)
        else:
            _lay_out(self.figure)
            self._fit_labels()
        for canvas in self.canvases:
            fitting.thin_out(canvas.axes)

    def _settle_height(self, rows: list[list[Canvas]], room: float) -> None:
        """Labels wrap to fit their panels and then take room from them, so go back and forth."""
        # Too high at first, so that no panel collapses under its labels.
        heights = [max(_first_height(canvas, room) for canvas in row) for row in rows]
        for step in range(_MOST_LAYOUTS):
            self.figure.set_figheight(min(sum(heights), _HIGHEST))
            if self._grid is not None:
                self._grid.set_height_ratios(heights)
            _lay_out(self.figure)
            lacks = [max(map(_lack, row)) for row in rows]
            settled = max(map(abs, lacks)) < 0.08
            if (settled or step > 1) and not self._fit_labels() and settled:
                return
            heights = [height + lack for height, lack in zip(heights, lacks, strict=True)]

    def _fit_labels(self) -> bool:
        """Whether any text has changed."""

        def texts() -> list[str]:
            axes = fitting.with_colour_bars([ax for c in self.canvases for ax in c.axes])
            return [text.get_text() for ax in axes for text in fitting.own_texts(ax)]

        before = texts()
        for canvas in self.canvases:
            grid = canvas.axes[0].get_gridspec()
            fitting.fit_labels(canvas.axes, canvas.place.bbox, grid.nrows, grid.ncols)
        return texts() != before


def fit_given(axes: Sequence[Any]) -> None:
    """Fit the lettering of the caller's axes, if they are narrow. Their figure keeps its size."""
    figure, place = axes[0].figure.figure, axes[0].figure
    spec = axes[0].get_subplotspec()
    if spec is None:
        return
    rows, columns = spec.get_gridspec().get_geometry()
    room = place.bbox.width / figure.dpi * len(spec.colspan) / columns
    if room >= NARROW:
        return
    _prepare(axes, room, min(1, fitting.SMALL_FONT / rcParams["font.size"]))
    for _ in range(2):
        _lay_out(figure)
        fitting.fit_labels(axes, place.bbox, rows, math.ceil(columns / len(spec.colspan)))
    _lay_out(figure)
    fitting.thin_out(axes)


def _prepare(axes: Sequence[Any], room: float, factor: float) -> None:
    if factor < 1:
        fitting.shrink(fitting.with_colour_bars(axes), factor)
    for ax in axes:
        _keep_upright(ax.yaxis.label)
        fitting.fit_legend(ax, room)
        fitting.wrap_tick_labels(ax, room)


def _keep_upright(label: Any) -> None:
    """On its side, the name of a count such as I would read as a dash."""
    if 0 < len(label.get_text()) <= 2:
        label.set(
            rotation=0,
            rotation_mode="default",
            ha="right" if label.get_ha() == "center" else "left",
            va="center",
        )


def _share_labels(canvas: Canvas) -> None:
    """Where panels have the same axes, give them one label each way, and ticks at the edge only."""
    axes, columns = canvas.axes, canvas.axes[0].get_gridspec().ncols
    if columns == 1 or len({(ax.get_xlim(), ax.get_ylim()) for ax in axes}) > 1:
        return
    across, upwards = (
        {ax.get_xlabel() for ax in axes} - {""},
        {ax.get_ylabel() for ax in axes} - {""},
    )
    if canvas.entries or len(across) != 1 or len(upwards) != 1 or any(ax.child_axes for ax in axes):
        return
    font = axes[0].xaxis.label.get_fontproperties()
    canvas.place.supxlabel(across.pop(), fontproperties=font)
    upright = canvas.place.supylabel(upwards.pop(), fontproperties=font)
    _keep_upright(upright)
    fitting.wrap(upright, 1.4 * _row_count(canvas) * canvas.place.dpi, fitting.height)
    for k, ax in enumerate(axes):
        ax.set(xlabel="", ylabel="")
        ax.tick_params(labelleft=not k % columns, labelbottom=k + columns >= len(axes))


def _shared_legend(canvas: Canvas, room: float, factor: float) -> None:
    size = FontProperties(size="small").get_size() * factor
    font = {"size": size, "family": canvas.axes[0].title.get_fontfamily()}
    style = {"loc": "outside lower center", "frameon": False, "prop": font}
    handles, names = canvas.entries.values(), canvas.entries.keys()
    for columns in 4, 3, 2, 1:
        legend = canvas.place.legend(handles, names, ncols=columns, **style)
        if columns == 1 or legend.get_window_extent().width < (room - 0.1) * canvas.place.dpi:
            return
        legend.remove()


def _lay_out(figure: Any) -> None:
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)


def _first_height(canvas: Canvas, room: float) -> float:
    legends = [ax.get_legend() for ax in canvas.axes if ax.get_legend()]
    below = sum(legend.get_window_extent().height for legend in legends) / canvas.place.dpi
    return float(canvas.size[1] * room / canvas.size[0] + below + 0.7 * _row_count(canvas))


def _lack(canvas: Canvas) -> float:
    """The inches by which a picture must grow for its panels to have their shape."""
    ax = canvas.axes[0]
    box = ax.get_position(original=True).transformed(canvas.place.transSubfigure)
    aspect = ax.get_box_aspect() if ax.name != "3d" else 1.25
    if aspect is None and ax.get_aspect() != "auto":
        aspect = ax.get_data_ratio() if ax.get_adjustable() == "box" else 1
    return float(
        ((aspect or canvas.aspect) * box.width - box.height) / canvas.place.dpi * _row_count(canvas)
    )


def _row_count(canvas: Canvas) -> int:
    return int(canvas.axes[0].get_gridspec().nrows)
