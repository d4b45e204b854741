"""Making the lettering of a picture fit the room that it has, by measuring it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FixedLocator, NullFormatter

from hpc_floquet.plots.canvas import STAMP, legend_below, lower_legend

# The `gid` of a text that may take half the width of its axes, and of one in a cell of a table.
HALF_WIDTH, IN_CELL = "half-width", "in-cell"
# Points. Journals ask for lettering of about this size.
SMALL_FONT, _SMALL_ENOUGH, _SMALLEST_FONT = 8.0, 6.4, 5.0
# Inches that the labels of the vertical axis take from a legend's room.
_LABEL_ROOM = 0.75


def shrink(axes: Sequence[Any], factor: float) -> None:
    """Scale all lettering of `axes`."""
    for ax in axes:
        sizes = [axis.get_major_ticks(1)[0].label1.get_size() for axis in _axis_list(ax)]
        for text in own_texts(ax):
            text.set_size(min(text.get_size() * factor, SMALL_FONT + 1))
        for axis, size in zip(_axis_list(ax), sizes, strict=True):
            axis.set_tick_params(which="both", labelsize=size * factor, pad=2)
            axis.get_offset_text().set_size(size * factor)


def own_texts(ax: Any) -> list[Any]:
    """The texts of `ax` but for those of its ticks, which are made anew at each drawing."""
    legend = ax.get_legend()
    labels = [axis.label for axis in _axis_list(ax)]
    return [ax.title, *labels, *ax.texts, *(legend.get_texts() if legend else ())]


def with_colour_bars(axes: Sequence[Any]) -> list[Any]:
    bars = (each.colorbar for ax in axes for each in (*ax.images, *ax.collections))
    return [*axes, *dict.fromkeys(bar.ax for bar in bars if bar is not None)]


def fit_legend(ax: Any, room: float) -> None:
    """Give the legend fewer columns, and then shorter lines, until it fits `room` inches."""
    legend, limit = ax.get_legend(), (room - _LABEL_ROOM) * ax.figure.dpi
    if legend is None or not legend.get_texts():
        return
    names, size = [text.get_text() for text in legend.get_texts()], legend.get_texts()[0].get_size()
    families = legend.get_texts()[0].get_fontfamily()
    for columns in 3, 2, 1:
        if _width(legend) <= limit:
            return
        legend = legend_below(ax, columns, legend.legend_handles, names, size=size)
        for text in legend.get_texts():
            text.set_fontfamily(families)
    handles = _width(legend) - max(map(_width, legend.get_texts()))
    for text in legend.get_texts():
        wrap(text, limit - handles)


def wrap_tick_labels(ax: Any, room: float) -> None:
    """Keep the names along the vertical axis, as bars have them, to 40% of `room` inches."""
    texts, limit = ax.get_yticklabels(), 0.4 * room * ax.figure.dpi
    if ax.name != "3d" and max(map(_width, texts), default=0) > limit:
        for text in texts:
            wrap(text, limit)
        ax.set_yticks(ax.get_yticks(), [text.get_text() for text in texts])


def fit_labels(axes: Sequence[Any], room: Any, rows: int, columns: int) -> None:
    """Wrap the titles and labels of laid-out `axes`, which lie in a grid in the box `room`.

    Without a neighbour, a label may be longer than its axes.
    """
    for ax in with_colour_bars(axes):
        box, gap = ax.get_window_extent(), 0.04 * ax.figure.dpi
        cell = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
        middle = (box.min + box.max) / 2
        across, upwards = 2 * (np.minimum(middle - room.min, room.max - middle) - gap)
        if ax in axes:
            across = across if columns == 1 else min(across, cell.width + gap)
            upwards = upwards if rows == 1 else min(upwards, cell.height + 2 * gap)
        elif rows > 1 and any(ax in panel.child_axes for panel in axes):
            upwards = box.height + 2 * gap
        if ax.name == "3d":
            for label in ax.xaxis.label, ax.yaxis.label:
                wrap(label, 0.7 * box.width, lambda text: math.hypot(_width(text), height(text)))
        else:
            wrap(ax.xaxis.label, across)
            wrap(ax.yaxis.label, upwards, height)
        wrap(ax.title, across)
        for text in ax.texts:
            if text.get_gid() == HALF_WIDTH:
                wrap(text, box.width / 2 - 2 * gap)
            elif text.get_gid() == STAMP:
                wrap(text, box.width - 2 * gap)
        if _is_below(ax.get_legend(), box):
            lower_legend(ax, (box.y0 - _lowest_label(ax)) / ax.figure.dpi)
    smallest = min(ax.title.get_fontsize() for ax in axes)
    for ax in axes:
        ax.title.set_fontsize(smallest)


def thin_out(axes: Sequence[Any]) -> None:
    """Leave out the tick labels, and the numbers in cells, that would run into each other."""
    for ax in with_colour_bars(axes):
        if ax.axison and ax.name != "3d":
            for axis in ax.xaxis, ax.yaxis:
                _thin_ticks(axis)
        cells = [text for text in ax.texts if text.get_gid() == IN_CELL]
        if _collide(cells):
            for text in cells:
                text.remove()


def wrap(text: Text, limit: float, length: Callable[[Any], float] | None = None) -> None:
    """Break `text` into lines of `limit` pixels. A word that is longer makes all smaller."""
    length = length or _width
    if not text.get_text() or length(text) <= limit:
        return

    # A little smaller reads better than broken.
    ratio = 0.97 * limit / length(text)
    if ratio > 0.8 and (size := float(text.get_fontsize()) * ratio) >= _SMALL_ENOUGH:
        text.set_fontsize(size)
        if length(text) <= limit:
            return

    def measured(words: str) -> float:
        text.set_text(words)
        return length(text)

    # Its own breaks would leave ragged lines.
    given = text.get_text().replace(",\n", ", ")
    longest = max(map(measured, given.replace("\n", " ").split(" ")), default=0)
    if longest > limit:
        text.set_fontsize(max(float(text.get_fontsize()) * limit / longest, _SMALLEST_FONT))
    lines: list[str] = []
    for line in given.split("\n"):
        first, *words = line.split(" ")
        lines.append(first)
        for word in words:
            if measured(f"{lines[-1]} {word}") <= limit:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
    text.set_text("\n".join(lines))


def _is_below(legend: Any, box: Any) -> bool:
    return legend is not None and legend.get_bbox_to_anchor().y1 < box.y0


def _lowest_label(ax: Any) -> float:
    boxes = [ax.xaxis.get_tightbbox()] if ax.axison else [t.get_window_extent() for t in ax.texts]
    return float(min([ax.bbox.y0 - 1, *(box.y0 for box in boxes if box is not None)]))


def _thin_ticks(axis: Any) -> None:
    if axis.get_scale() == "log" and _collide(_shown_labels(axis, minor=True)):
        axis.set_minor_formatter(NullFormatter())
    shown = _shown_labels(axis)
    if not _collide(shown):
        return
    along = axis.axis_name == "y"
    places, names = [t.get_position()[along] for t in shown], [t.get_text() for t in shown]
    step = next(k for k in range(2, len(shown) + 1) if not _collide(shown[::k]))
    offset = axis.get_major_formatter().get_offset()
    axis.set_major_locator(FixedLocator(places[::step]))
    axis.set_major_formatter(formatter := FixedFormatter(names[::step]))
    formatter.set_offset_string(offset)


def _shown_labels(axis: Any, minor: bool = False) -> list[Any]:
    low, high = sorted(axis.get_view_interval())
    slack, along = 1e-9 * (high - low) * (axis.get_scale() != "log"), axis.axis_name == "y"
    texts = axis.get_ticklabels(minor=minor)
    return [
        t for t in texts if t.get_text() and low - slack <= t.get_position()[along] <= high + slack
    ]


def _collide(texts: Sequence[Any]) -> bool:
    """Whether two neighbours in the list come within a quarter of a letter of each other."""
    boxes = [t.get_window_extent().padded(t.get_size() * t.figure.dpi / 72 / 8) for t in texts]
    return any(a.overlaps(b) for a, b in pairwise(boxes))


def _axis_list(ax: Any) -> list[Any]:
    return [ax.xaxis, ax.yaxis, *([ax.zaxis] if ax.name == "3d" else [])]


def _width(artist: Any) -> float:
    return float(artist.get_window_extent().width)


def height(artist: Any) -> float:
    return float(artist.get_window_extent().height)
