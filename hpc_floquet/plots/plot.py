"""From a result to a picture: choosing it, checking its options, marking and saving it."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from hpc_floquet.plots import files, labels, states
from hpc_floquet.plots.canvas import Canvas, stamp
from hpc_floquet.plots.catalogue import PICTURES
from hpc_floquet.processes import values
from hpc_floquet.results.floquet import FloquetResult, has_uncertain_tails
from hpc_floquet.results.result import Result
from hpc_floquet.results.sweep import SweepResult
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.storage.loading import load
from hpc_floquet.storage.paths import PathLike

_STILL_DPI, _ANIMATION_DPI = 200, 100


def plot(
    result: Result | SweepResult | PathLike,
    picture: str | None = None,
    *,
    ax: Any = None,
    output: PathLike | None = None,
    force: bool = False,
    log: bool | None = None,
    phase: float | None = None,
    walker: int | None = None,
    column: str | None = None,
    against: str | None = None,
    dpi: int | None = None,
) -> Any:
    """Draw a result, a sweep, or the file of either. Returns the axes; for panels, an array.

    picture  Its name, such as "density" or "escape". Each kind of result has a default.
    ax       The axes to draw on, one for each panel. By default a new figure is made.
    output   A .png, .pdf or .svg file to write, or .gif for the animation. `force` replaces it.
    log      Whether the colours or the vertical axis are logarithmic.
    phase    The snapshot to draw, as a fraction of the period.
    walker   The trajectory to draw; by default the longest-lived.
    column   The column of a sweep to draw, `against` one of its parameters.
    """
    animated = output is not None and files.format_of(output) == "gif"
    if dpi is not None:
        dpi = values.whole(dpi, "`dpi`", 30, 1200)
    drawn = _loaded(result)
    if picture is None:
        picture = "animation" if animated else default_picture(drawn)
    given = {"log": log, "phase": phase, "walker": walker, "column": column, "against": against}
    options = {name: value for name, value in given.items() if value is not None}
    draw = _drawing_function(drawn.kind, picture, options)
    if animated != (picture == "animation"):
        raise InputError(
            "The animation is written as a GIF, and no other picture is. Give `output` a name "
            f"that ends in {'.png, .pdf or .svg' if animated else '.gif'}."
        )
    if animated and ax is not None:
        raise InputError("The animation makes its own figure. Leave ax out.")
    if output is not None:
        files.require_free(output, force)

    canvas = Canvas(ax, shown=output is None)
    with files.drawing():
        draw(drawn, canvas, **options)
        _annotate(drawn, canvas, shows_tails=bool(options.get("log")))
        first = canvas.axes[0]
        if output is not None and animated:
            assert isinstance(drawn, Result)
            files.save_animation(first, *states.frames(drawn), output, dpi or _ANIMATION_DPI)
        elif output is not None:
            files.save(first.figure.figure, output, dpi or _STILL_DPI)
    return first if len(canvas.axes) == 1 else np.array(canvas.axes, dtype=object)


def default_picture(result: Result | SweepResult) -> str:
    if isinstance(result, Result):
        is_path = result.kind == "sample" and result.method == "trajectories"
        if is_path or (result.kind == "meanfield" and result.orbit != "periodic"):
            return "trajectory" if len(result.case.axes) > 1 else "shares"
        if "path_time" in result.arrays or "autocorrelation" in result.arrays:
            return "path" if "path_time" in result.arrays else "correlation"
        if result.kind == "evolve" and not result.case.absorbs:
            return "density"
    return next(iter(_pictures_of(result.kind)))


def _pictures_of(kind: str) -> dict[str, str]:
    if kind not in PICTURES:
        raise InputError(
            f"A result of `{kind}` has no pictures. Give one of: {', '.join(PICTURES)}."
        )
    return PICTURES[kind]


def _loaded(source: Any) -> Result | SweepResult:
    result = load(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(result, Result | SweepResult):
        raise InputError(
            f"plot needs a result, a sweep, or the path of one, not {values.shown(source)}."
        )
    if isinstance(result, Result) and len(result.rows) <= result.case.sizes[0]:
        raise InputError(
            "A picture needs the whole arrays, and this process holds only a part. "
            "Compute with gather=True and plot on rank 0, or plot the saved file."
        )
    return result


def _drawing_function(kind: str, picture: Any, options: dict[str, Any]) -> Callable[..., None]:
    offered = _pictures_of(kind)
    if not isinstance(picture, str) or picture not in offered:
        owners = [f"`{other}`" for other, names in PICTURES.items() if str(picture) in names]
        elsewhere = f" That is a picture of {' or '.join(owners)}." if owners else ""
        raise InputError(
            f"A result of `{kind}` has no picture {values.shown(picture)}.{elsewhere} "
            f"Give `picture` one of: {', '.join(offered)}."
        )
    module, name = offered[picture].split(".")
    draw: Callable[..., None] = getattr(import_module(f"{__package__}.{module}"), name)
    accepted = list(inspect.signature(draw).parameters)[2:]
    for option in sorted(options.keys() - set(accepted)):
        takes = f" It takes {', '.join(f'`{name}`' for name in accepted)}." if accepted else ""
        raise InputError(
            f"`{option}` does not apply to the picture '{picture}'. Leave it out.{takes}"
        )
    return draw


def _annotate(result: Result | SweepResult, canvas: Canvas, shows_tails: bool) -> None:
    if canvas.owns_figure:
        varied = result.varied if isinstance(result, SweepResult) else ()
        caption = labels.words(result.case).caption(without=varied)
        canvas.axes[0].figure.suptitle(caption, fontsize="small", color="0.35")
    if isinstance(result, Result) and not result.values.get("converged", True):
        for ax in canvas.axes:
            stamp(ax, "NOT CONVERGED")
    elif shows_tails and isinstance(result, FloquetResult) and has_uncertain_tails(result):
        for ax in canvas.axes:
            stamp(ax, "TAILS UNCERTAIN")
