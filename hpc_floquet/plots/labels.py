"""The words on a picture. A label that holds a user's text holds no mathtext."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hpc_floquet.results.text import printable

if TYPE_CHECKING:
    from hpc_floquet.processes.process import Process
    from hpc_floquet.processes.wording import Wording

_MOST_SEASON_TICKS = 13


def literal(text: Any, longest: int = 16) -> str:
    """A user's text on one line, cut to length, with dollar signs that start no formula."""
    words = printable(" ".join(str(text).split()))
    if len(words) > longest:
        words = words[: longest - 1] + "…"
    return words.replace("$", r"\$")


def words(case: Process) -> Wording:
    """The wording of `case`, with every name made fit for a picture."""
    wording = case.wording
    return wording.quoting(lambda name: literal(name, wording.longest_name))


def moment(case: Process, m: int) -> str:
    """The phase of round m, and the name of the part of the season that it falls in."""
    phase, label = f"t = {m / case.rounds:.3g} T" if m else "t = 0", case.wording.round_label(m)
    return phase if label is None else f"{phase} ({literal(label, 12)})"


def season_axis(ax: Any, case: Process) -> None:
    """One period along x, marked with the names of its parts where it has a few."""
    ax.set(xlim=(0, 1), xlabel="phase of the season, t/T")
    parts = case.wording.season_labels()
    if 0 < len(parts) <= _MOST_SEASON_TICKS:
        phases, names = zip(*parts, strict=True)
        ax.set_xticks(phases, [literal(name, 64 // len(parts)) for name in names])
        ax.set_xlabel("time in the season")
