"""The words on a picture. A label that holds a user's text holds no mathtext."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hpc_floquet.results.text import printable

if TYPE_CHECKING:
    from hpc_floquet.processes.two_populations.case import Case

PHASE = "phase of the season, t/T"
_MOST_SEASON_TICKS = 13


def literal(text: Any, longest: int = 16) -> str:
    """A user's text on one line, cut to length, with dollar signs that start no formula."""
    words = printable(" ".join(str(text).split()))
    if len(words) > longest:
        words = words[: longest - 1] + "…"
    return words.replace("$", r"\$")


def who(case: Case, side: int) -> str:
    return literal(case.game.populations[side])


def what(case: Case, side: int, strategy: int) -> str:
    return literal(case.game.strategies[side][strategy])


def share(case: Case, side: int) -> str:
    return f"{'xy'[side]}: {what(case, side, 0)} among {who(case, side)}"


def start_share(case: Case, side: int) -> str:
    return f"{'xy'[side]} at the start ({what(case, side, 0)}, {who(case, side)})"


def corner(case: Case, name: str, joint: str = ", ") -> str:
    parts = (f"{who(case, k)} all {what(case, k, int(end == '0'))}" for k, end in enumerate(name))
    return f"{name}: {joint.join(parts)}"


def moment(case: Case, m: int) -> str:
    """The phase of round m, and the label of the table's row that it falls in."""
    words, label = f"t = {m / case.rounds:.3g} T" if m else "t = 0", case.season.label_at(m)
    return words if label is None else f"{words} ({literal(label, 12)})"


def caption(case: Case, without: tuple[str, ...] = ()) -> str:
    """The case in one line, but for the parameters that a sweep varies."""
    sizes = f"{case.size_a}" + (f" and {case.size_b}" if case.size_a != case.size_b else "")
    waves = case.season.waves
    follows_size = ("N", "N_A", "N_B") if case.season.period is not None else ()
    parts: list[tuple[str, tuple[str, ...]]] = [(f"N = {sizes}", ("N", "N_A", "N_B"))]
    if case.rounds == 1:
        parts.append(("constant game", ("M", "period")))
    elif set(follows_size) & set(without):
        parts.append((f"period {float(case.season.period or 0):g}", ("M", "period")))
    else:
        parts.append((f"M = {case.rounds}", ("M", "period")))
    if len(waves) == 1 and (case.rounds > 1 or waves[0].amplitude):
        parts.append((f"f = {waves[0].amplitude:g}", ("f", "wave1.amplitude")))
    parts += [(f"w = {case.selection:g}", ("w",)), (f"{case.rule} rule", ("rule",))]
    if case.mutation:
        parts.append((f"μ = {case.mutation:g}", ("mutation",)))
    return ", ".join(words for words, names in parts if not set(names) & set(without))


def season_axis(ax: Any, case: Case) -> None:
    """One period along x, marked with the table's labels where it has a few."""
    ax.set(xlim=(0, 1), xlabel=PHASE)
    table = case.season.table
    if table is not None and table.labels is not None and len(table) <= _MOST_SEASON_TICKS:
        middle = 0.5 if case.season.interpolate == "step" else 0
        names = [literal(label, 64 // len(table)) for label in table.labels]
        ax.set_xticks((np.arange(len(table)) + middle) / len(table), names)
        ax.set_xlabel("time in the season")
