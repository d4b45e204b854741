"""Showing an array over any number of counts: as a curve, or as a map over the first two.

Further counts are summed over, for a distribution, or else held fixed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from hpc_floquet.plots import labels, maps
from hpc_floquet.plots.canvas import BLUE, Canvas
from hpc_floquet.runtime.parallel import Floats

if TYPE_CHECKING:
    from hpc_floquet.processes.process import Process

_MOST_MARKERS = 60


def is_curve(case: Process) -> bool:
    return len(case.axes) == 1


def marginal(case: Process, values: Floats, kept: Sequence[int] = (0, 1)) -> Floats:
    """`values` [..., *counts], summed over the counts that are not `kept`."""
    count = len(case.axes)
    return np.asarray(values.sum(axis=tuple(k - count for k in range(count) if k not in kept)))


def density(case: Process, probabilities: Floats, kept: Sequence[int] = (0, 1)) -> Floats:
    """What a picture shows of a distribution. `density_label` names it."""
    return probabilities if is_curve(case) else maps.as_density(marginal(case, probabilities, kept))


def density_label(case: Process) -> str:
    return "probability" if is_curve(case) else marginal_label(case, maps.DENSITY)


def marginal_label(case: Process, label: str) -> str:
    return "marginal " * (len(case.axes) > 2) + label


def section(values: Floats, state: Sequence[int]) -> Floats:
    """`values` [..., *counts] where the counts after the second are those of `state`."""
    index: Any = (..., *state[2:])
    return np.asarray(values[index])


def section_note(case: Process, state: Sequence[int]) -> str:
    """What a title adds for a `section`."""
    held = zip(case.axis_names[2:], state[2:], strict=True)
    return "".join(f"\nat {labels.literal(name)} = {count}" for name, count in held)


def peak(values: Floats) -> tuple[int, ...]:
    """The state with the largest magnitude."""
    return tuple(map(int, np.unravel_index(np.abs(values).argmax(), values.shape)))


def draw(ax: Any, values: Floats, norm: Normalize, colours: Any = maps.DENSITY_COLOURS) -> Any:
    """A heat map, or a curve whose heights have the range of `norm`."""
    if values.ndim == 2:
        return maps.heat(ax, values, norm, colours)
    low, high = float(norm.vmin or 0), float(norm.vmax or 0)
    if isinstance(norm, LogNorm):
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(low / 2, high * 2)
    else:
        ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        ax.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
    ax.locator_params(axis="x", integer=True, nbins=5)
    return ax.plot(values, color=BLUE, marker="o" * (len(values) <= _MOST_MARKERS), ms=4)[0]


def finish(
    canvas: Canvas,
    case: Process,
    drawn: Any,
    label: str,
    values: Floats | None = None,
    by_start: bool = False,
) -> None:
    """Label the panels that `draw` has filled. Maps get one colour bar."""
    if not is_curve(case):
        maps.colour_bar(drawn, canvas.axes, label, values)
    label_counts(canvas, case, label, by_start)


def label_counts(canvas: Canvas, case: Process, heights: str = "", by_start: bool = False) -> None:
    """Label the panels with the first two counts, or with the only one and the `heights`."""
    if is_curve(case):
        canvas.label_edge(count_label(case) + " at the start" * by_start, heights)
    else:
        words = labels.words(case)
        canvas.label_edge(*map(words.start_label if by_start else words.share_label, (0, 1)))


def count_label(case: Process) -> str:
    return labels.literal(case.axes[0].label, 32)
