"""Pictures of a sweep: curves along one parameter, or a map over two."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from hpc_floquet.plots import labels
from hpc_floquet.plots.canvas import BLUE, COLOURS, MARKERS, WARNING, Canvas, legend_below
from hpc_floquet.results.sweep import SweepResult, end_columns, mean_columns
from hpc_floquet.results.sweep_rows import CONVERGED, Row, columns_of
from hpc_floquet.runtime.errors import InputError

_MOST_CURVES = 24
_WORDS = {
    "lifetime": "lifetime (rounds)",
    "log10_lifetime": "log₁₀ lifetime (rounds)",
    "lambda_T": r"$\lambda_T$",
    "mixing_time": "mixing time (rounds)",
    "period_doubles": "the period doubles",
    "time_to_boundary": "mean time to the boundary (rounds)",
}
_OPTIONS = {
    "multiplier": "`modes=2`",
    "mixing_time": "`modes=2`",
    "period_doubles": "`modes=2`",
    "sensitivity": "`sensitivity`",
    "time_to": "`job='fixation'`",
}


def curves(
    sweep: SweepResult,
    canvas: Canvas,
    log: bool | None = None,
    column: str | None = None,
    against: str | None = None,
) -> None:
    x, others = _parameters(sweep, against)
    ends, words = end_columns(sweep.case), labels.words(sweep.case)
    columns = list(ends) if column is None and sweep.job == "fixation" else [column]
    names = [_column(sweep, name) for name in columns]
    groups: dict[tuple[Any, ...], list[Row]] = defaultdict(list)
    for row in sorted(sweep.rows, key=lambda row: [row[name] for name in (*others, x)]):
        groups[tuple(row[name] for name in others)].append(row)
    count = len(groups) * len(names)
    if count > _MOST_CURVES:
        raise InputError(
            f"That would be {count} curves. Draw `picture='map'`, or choose one `column`, "
            "or another parameter with `against`."
        )
    ax = canvas.one((6.8, 4.4 + 0.2 * count * (len(names) > 1)))
    ax.set_prop_cycle(**_styles(count))
    unconverged = []
    for key, rows in groups.items():
        where = [f"{name} = {_shown(value)}" for name, value in zip(others, key, strict=True)]
        for name in names:
            end = [words.end_label(ends[name])] if len(names) > 1 else []
            good = [_number(row, name) if row["status"] == CONVERGED else math.nan for row in rows]
            ax.plot([row[x] for row in rows], good, ms=5, label=", ".join(where + end))
            unconverged += [
                (row[x], _number(row, name)) for row in rows if row["status"] != CONVERGED
            ]
    if unconverged := [point for point in unconverged if math.isfinite(point[1])]:
        ax.plot(*zip(*unconverged, strict=True), "x", color=WARNING, mew=2, label="not converged")
    _set_spacing(ax.set_xscale, _along(sweep, x))
    if _is_logarithmic(sweep, names, log):
        ax.set_yscale("log")
    ax.set(
        xlabel=_words(sweep, x),
        ylabel=_words(sweep, names[0]) if len(names) == 1 else "probability",
    )
    if shortfall := _shortfall(sweep):
        ax.set_title(shortfall, color=WARNING, fontsize="medium")
    if count > 1 or unconverged:
        legend_below(ax, columns=1 if len(names) > 1 else max(1, 4 // max(len(others), 1)))


def plane(
    sweep: SweepResult,
    canvas: Canvas,
    log: bool | None = None,
    column: str | None = None,
    against: str | None = None,
) -> None:
    x, others = _parameters(sweep, against)
    if len(others) != 1:
        raise InputError(
            f"A map needs two parameters that vary, and this sweep has {len(others) + 1}. "
            "Draw `picture='curves'`, or run a sweep that varies two parameters."
        )
    y, name = others[0], _column(sweep, column)
    xs, ys = _along(sweep, x), _along(sweep, y)
    values = np.full((len(ys), len(xs)), np.nan)
    for row in sweep.rows:
        if row["status"] == CONVERGED:
            values[ys.index(row[y]), xs.index(row[x])] = _number(row, name)
    is_flag = any(isinstance(row.get(name), bool) for row in sweep.rows)
    colours: Any = ListedColormap(["#F5EBD7", BLUE]) if is_flag else colormaps["viridis"]
    norm = Normalize(-0.5, 1.5) if is_flag else Normalize()
    if not is_flag and _is_logarithmic(sweep, [name], log) and (values > 0).any():
        norm = LogNorm()
    ax = canvas.one()
    edges = cell_edges(ax.xaxis, ax.set_xscale, xs), cell_edges(ax.yaxis, ax.set_yscale, ys)
    mesh = ax.pcolormesh(*edges, values, norm=norm, cmap=colours.with_extremes(bad="0.7"))
    bar = ax.figure.colorbar(mesh, ax=ax, pad=0.02, label=_words(sweep, name))
    if is_flag:
        bar.set_ticks([0, 1], labels=["no", "yes"])
    ax.set(xlabel=_words(sweep, x), ylabel=_words(sweep, y))
    if shortfall := _shortfall(sweep):
        ax.set_title(f"Grey: {shortfall}", color=WARNING, fontsize="medium")


def cell_edges(axis: Any, set_scale: Any, values: Sequence[Any]) -> Any:
    """The edges of cells around `values`, on an axis that is scaled to suit them."""
    if isinstance(values[0], str):
        axis.set_ticks(range(len(values)), [labels.literal(value) for value in values])
        return np.arange(len(values) + 1) - 0.5
    geometric = _set_spacing(set_scale, values)
    places = np.log(values) if geometric else np.array(values, dtype=float)
    middles = (places[1:] + places[:-1]) / 2
    edges = np.array([2 * places[0] - middles[0], *middles, 2 * places[-1] - middles[-1]])
    if not geometric and len(values) <= 8 and np.ptp(places) < 12 * np.diff(places).min():
        axis.set_ticks(values, [_shown(value) for value in values])
    return np.exp(edges) if geometric else edges


def _parameters(sweep: SweepResult, against: str | None) -> tuple[str, list[str]]:
    """The parameter along x, by default the one with most values, and the others that vary."""
    counts = {name: len(_along(sweep, name)) for name in sweep.varied}
    if against is None:
        numeric = {name for name in counts if not isinstance(sweep.rows[0][name], str)}
        against = max(counts, key=lambda name: (name in numeric and counts[name] > 1, counts[name]))
    elif against not in counts:
        raise InputError(
            f"This sweep does not vary {against!r}. Give `against` one of: {', '.join(counts)}."
        )
    others = [name for name in counts if name != against and counts[name] > 1]
    if counts[against] == 1 and others:
        raise InputError(f"This sweep has one value of {against}. Give `against={others[0]!r}`.")
    return against, others


def _column(sweep: SweepResult, column: str | None) -> str:
    def count(name: str) -> int:
        return sum(math.isfinite(_number(row, name)) for row in sweep.rows)

    present = [name for name in columns_of(sweep.rows) if name not in sweep.varied and count(name)]
    if "seconds" not in present:
        raise InputError("No point of this sweep has a result yet. `show` lists their states.")
    if column is None and sweep.job == "fixation":
        column = list(end_columns(sweep.case))[-1]
    elif column is None:
        # Past the largest double only the logarithm is left, and without an end neither.
        column = max(("lifetime", "log10_lifetime", *mean_columns(sweep.case)), key=count)
    if column in present:
        return column
    options = _OPTIONS | dict.fromkeys(end_columns(sweep.case), _OPTIONS["time_to"])
    for start, option in options.items():
        if str(column).startswith(start) and not any(name.startswith(start) for name in present):
            raise InputError(f"This sweep has no {column}. Run `sweep` with {option}.")
    raise InputError(
        f"This sweep has no numbers under {column!r}. Give `column` one of: {', '.join(present)}."
    )


def _number(row: Row, name: str) -> float:
    value = row.get(name)
    return float(value) if isinstance(value, int | float) else math.nan


def _along(sweep: SweepResult, name: str) -> list[Any]:
    return sorted({row[name] for row in sweep.rows})


def _set_spacing(set_scale: Any, values: Sequence[Any]) -> bool:
    """Make an axis logarithmic if its values are spread over decades in near-equal ratios."""
    if len(values) < 3 or isinstance(values[0], str) or not 0 < 30 * values[0] <= values[-1]:
        return False
    steps = np.diff(np.log(values))
    if geometric := bool(steps.max() < 2 * steps.min()):
        set_scale("log")
    return geometric


def _is_logarithmic(sweep: SweepResult, names: list[str], log: bool | None) -> bool:
    values = np.array([_number(row, name) for row in sweep.rows for name in names])
    values = values[np.isfinite(values)]
    if log and not (values > 0).any():
        raise InputError(f"{names[0]} has no positive value. Leave out `log`.")
    return bool(0 < 30 * values.min() < values.max()) if log is None else log


def _styles(count: int) -> dict[str, Any]:
    colours: Any = COLOURS[:count]
    if count > len(COLOURS):
        colours = list(colormaps["viridis"](np.linspace(0, 0.9, count)))
    return {"color": colours, "marker": [MARKERS[k % len(MARKERS)] for k in range(count)]}


def _shortfall(sweep: SweepResult) -> str:
    missing = [f"{n} {status}" for status, n in sweep.counts().items() if n and status != CONVERGED]
    return f"{', '.join(missing)}, of {len(sweep.rows)} points" if missing else ""


def _words(sweep: SweepResult, name: str) -> str:
    case, words = sweep.case, sweep.case.wording
    time_to_end = case.released_names.get("time_to_end", "time_to_end")
    known = {
        **words.parameter_labels,
        **_WORDS,
        time_to_end: f"mean time to {words.ending} (rounds)",
    }
    for column, share in mean_columns(case).items():
        known[column] = f"mean of {labels.literal(share)} at t = 0"
    for column, end in end_columns(case).items():
        known[column] = f"probability of {words.end} {labels.literal(end)}"
    return known.get(name) or labels.literal(name, 40)


def _shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else labels.literal(value)
