"""Curves over one period: the means, the escape rate and the sensitivities."""

from __future__ import annotations

import math
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import Normalize

from hpc_floquet.plots import labels, needs
from hpc_floquet.plots.canvas import BLUE, COLOURS, DASHES, MARKERS, Canvas, legend_below
from hpc_floquet.runtime.errors import InputError

if TYPE_CHECKING:
    from hpc_floquet.results.result import Result

_MOST_POINTS = 50_000
_MOST_ROWS = 400
_MOST_NAMED_ROWS = 26
_MOST_NUMBERED_ROWS = 13


def means(result: Result, canvas: Canvas) -> None:
    needs.season(result)
    sampled = result.kind == "sample"
    if sampled:
        needs.array(result, "snapshots", "`method='fleming-viot'`")
    ax, words = canvas.one(), labels.words(result.case)
    for k, mean in enumerate(
        result.by_share("mean_{}_by_phase" if sampled else "mean_{}_by_round")
    ):
        style = {"color": COLOURS[k % len(COLOURS)], "label": words.share_label(k)}
        if sampled:
            error = result.by_share("mean_{}_by_phase_stderr")[k]
            marker = MARKERS[k % len(MARKERS)]
            ax.errorbar(result.phase, mean, 2 * error, capsize=3, fmt=marker, **style)
        else:
            _over_period(ax, mean, ls=DASHES[k % len(DASHES)], **style)
    labels.season_axis(ax, result.case)
    if sampled:
        ax.set_xlim(-0.03, 1)
    ax.set(ylabel="mean share", title="Means" + ", with two standard errors" * sampled)
    legend_below(ax)


def escape(result: Result, canvas: Canvas, log: bool = False) -> None:
    needs.absorption(result)
    case, total = result.case, result.escape_rate.sum(axis=1)
    if not (mean := total.mean()) > 1e-305:
        raise InputError(
            "The escape rate of this result is too small for a double. `show` prints its lifetime."
        )
    by_exit = dict(zip(result.exit, result.escape_rate.T / mean, strict=True))
    groups = labels.words(case).exit_groups()
    parts = [sum(by_exit[name] for name in group.exits) for group in groups]
    ax = canvas.one()
    if case.rounds == 1:
        names, shares = [group.label for group in groups], [part[0] for part in parts]
        ax.bar_label(ax.barh(names, shares, color=BLUE, log=log), fmt="%.3g", padding=3)
        ax.margins(x=0.2)
        ax.invert_yaxis()
        ax.set(xlabel="share of the escapes", title=f"Escape rate {mean:.3g} per round")
        return
    if len(groups) > 1:
        _over_period(ax, total / mean, color="black", linewidth=2, label="all exits")
    for group, part, colour in zip(groups, parts, cycle(COLOURS)):
        _over_period(ax, part, color=colour, ls="--" if group.dashed else "-", label=group.label)
    labels.season_axis(ax, case)
    ax.set(ylabel=f"rate / its mean of {mean:.3g} per round", title="Escape rate")
    ax.set(**({"yscale": "log"} if log else {"ylim": (0, None)}))
    legend_below(ax)


def sensitivity(result: Result, canvas: Canvas) -> None:
    """By table row where there is a table, otherwise by round."""
    if "sensitivity_by_row" not in result.arrays or len(result.table_row) > _MOST_ROWS:
        sensitivity_by_round(result, canvas)
        return
    values, derivatives = result.sensitivity_by_row.T, result.case.derivatives()
    assert derivatives is not None
    noun, parameters = derivatives.noun, derivatives.parameters[: len(values)]
    rows = values.shape[1]
    top = float(np.abs(values[np.isfinite(values)]).max(initial=1e-300))
    power = 0 if 0.1 <= top < 1000 else 3 * math.floor(math.log10(top) / 3)
    values, top = values / 10.0**power, top / 10.0**power
    unit = f", in units of $10^{{{power}}}$" if power else ""
    ax = canvas.one((8.4, 4.4))
    image = ax.imshow(values, cmap="RdBu", norm=Normalize(-top, top), aspect="auto")
    ax.figure.colorbar(image, ax=ax, pad=0.02, label=f"∂ ln(lifetime) / ∂ {noun}{unit}")
    named = range(0, rows, math.ceil(rows / _MOST_NAMED_ROWS))
    names = [labels.literal(result.table_row[k], 12) for k in named]
    upright = max(map(len, names)) * len(names) > 64
    ax.set_xticks(named, names, rotation=90 * upright)
    ax.set_yticks(range(len(values)), [labels.literal(name) for name in parameters])
    for four in range(4, len(values), 4):
        ax.axhline(four - 0.5, color="black", linewidth=0.8)
    ax.set(xlabel="row of the table", ylabel=noun, title="Sensitivity of the lifetime")
    if rows <= _MOST_NUMBERED_ROWS:
        decimals = max(0, 1 - math.floor(math.log10(top)))
        for (parameter, row), value in np.ndenumerate(values):
            shown = f"{value:z.{decimals}f}"
            colour = "white" if abs(value) > 0.6 * top else "black"
            style = {"color": colour, "fontsize": 8, "ha": "center", "va": "center"}
            ax.text(row, parameter, shown.replace("-", "−"), **style)


def sensitivity_by_round(result: Result, canvas: Canvas) -> None:
    needs.absorption(result)
    case, derivatives = result.case, result.case.derivatives()
    if derivatives is None:
        raise InputError("This case has no sensitivities. Choose another picture.")
    values = needs.array(result, "sensitivity", "`sensitivity`")
    names = [labels.literal(name) for name in derivatives.parameters]
    # Each four parameters share the dashes of their curves, or the colour of their bars.
    fours, places = np.divmod(np.arange(values.shape[1]), 4)
    ax = canvas.one()
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.set_title("Sensitivity of the lifetime")
    if case.rounds == 1:
        totals = derivatives.totals(result.values)
        heights = np.array([totals[name] for name in derivatives.parameters], dtype=float)
        colours = [COLOURS[k % len(COLOURS)] for k in fours] + ["0.4"] * (len(names) - len(fours))
        ax.bar_label(ax.bar(names, heights, color=colours), fmt="%.3g", padding=2)
        ax.margins(y=0.1)
        ax.set(xlabel="parameter", ylabel="∂ ln(lifetime) / ∂ parameter")
        return
    for k in np.argsort(places, kind="stable"):
        style = {"color": COLOURS[places[k]], "ls": DASHES[fours[k] % len(DASHES)]}
        _over_period(ax, case.rounds * values[:, k], label=names[k], **style)
    labels.season_axis(ax, case)
    ax.set_ylabel(f"M · ∂ ln(lifetime) / ∂ {derivatives.noun} in one round")
    legend_below(ax, columns=4)


def _over_period(ax: Any, by_round: Any, **style: Any) -> None:
    """A curve that ends, at phase 1, where it began."""
    count = len(by_round)
    rounds = np.append(np.arange(0, count, math.ceil(count / _MOST_POINTS)), count)
    ax.plot(rounds / count, by_round[rounds % count], **style)
