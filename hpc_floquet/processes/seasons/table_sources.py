"""The columns of a table, from whatever a user gives for one."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hpc_floquet.processes import values
from hpc_floquet.processes.seasons.table_file import read_table
from hpc_floquet.processes.seasons.table_text import LABEL_COLUMNS
from hpc_floquet.processes.seasons.vocabulary import Vocabulary
from hpc_floquet.runtime.errors import InputError

MOST_ROWS = 1_000_000
# In the order of preference for saying when a row starts.
_DATING_COLUMNS = ("date", "day", "week", "month", "quarter", "season", "label", "name")


def columns_of(
    source: Any, vocabulary: Vocabulary
) -> tuple[dict[str, Any], tuple[str, list[str]] | None]:
    """The columns as a table stores them, and the heading and cells of one that may date them."""
    if isinstance(source, str | os.PathLike):
        columns = read_table(source, vocabulary)
    elif getattr(getattr(source, "dtype", None), "names", None):
        columns = {name: source[name] for name in source.dtype.names}
    elif hasattr(source, "items"):
        columns = _index_of(source, vocabulary) | dict(source.items())
    else:
        columns = _split_array(source, vocabulary)
    others = columns.keys() - vocabulary.names
    if "duration" in others:
        columns["durations"] = columns.pop("duration")
    found = {name: columns.pop(name) for name in LABEL_COLUMNS if name in others}
    naming = {name: _as_labels(cells) for name, cells in found.items() if np.iterable(cells)}
    if not naming:
        return columns, None
    columns.setdefault("labels", next(iter(naming.values())))
    # A column of days counts within the month, if there is one of those too.
    headings = (name for name in _DATING_COLUMNS if name != "day" or "month" not in naming)
    heading = next(name for name in headings if name in naming)
    if {len(naming[heading])} != {len(cells) for cells in naming.values()}:
        raise InputError(f"The table's columns {', '.join(naming)} must have equally many rows.")
    return columns, (heading, naming[heading])


def _as_labels(cells: Any) -> list[str]:
    labels = [values.tidy_label(cell) for cell in cells]
    if all(label.endswith(" 00:00:00") for label in labels):  # The dates of pandas.
        return [label.removesuffix(" 00:00:00") for label in labels]
    return labels


def _index_of(frame: Any, vocabulary: Vocabulary) -> dict[str, Any]:
    """A data frame's index as a column, unless it only counts the rows."""
    index = frame.index if hasattr(frame, "columns") and hasattr(frame, "index") else None
    if index is None or (index.name is None and index.dtype.kind in "iu"):
        return {}
    heading = str(index.name).casefold()
    if heading not in LABEL_COLUMNS or heading in vocabulary.names:
        heading = "date" if index.dtype.kind == "M" else "name"
    cells = [" ".join(map(str, each)) if isinstance(each, tuple) else each for each in index]
    return {} if heading in vocabulary.names else {heading: cells}


def _split_array(source: Any, vocabulary: Vocabulary) -> dict[str, Any]:
    try:
        array = np.asanyarray(source, dtype=None if isinstance(source, np.ndarray) else object)
    except ValueError:
        array = np.empty(0)
    count = len(vocabulary.payoffs)
    if not count or array.shape[1:] not in ((count,), vocabulary.shape):
        found = f"an array of shape {array.shape}" if array.ndim else values.shown(source)
        shape = ", ".join(map(str, vocabulary.shape))
        more = f" an array of shape (K, {count}) or (K, {shape}), or a function of the phase,"
        raise InputError(
            "The table must be a file name, columns by name such as"
            f" {{'{(*vocabulary.names, 'name')[0]}': [...]}},{more * bool(count)} not {found}."
        )
    return dict(zip(vocabulary.payoffs, np.reshape(array, (-1, count)).T, strict=True))


def sample(
    function: Callable[[float], Any], vocabulary: Vocabulary, per_period: int
) -> dict[str, Any]:
    if per_period > MOST_ROWS:
        raise InputError(
            f"A season given as a function may have {MOST_ROWS:,} rounds at most, not"
            f" {per_period:,}. Shorten the period, or give a table with interpolate='linear'."
        )
    columns: dict[str, list[Any]] = {}
    for m in range(per_period):
        row = _call(function, vocabulary, m / per_period)
        if m == 0:
            columns = {
                name: []
                for name in values.keys(row, "the season function's value", vocabulary.names)
            }
        if row.keys() != columns.keys():
            raise InputError(
                f"The season function gives other payoffs at phase {m / per_period:g} than at"
                " phase 0. Return the same ones at every phase."
            )
        for name, entry in row.items():
            if not (isinstance(entry, float) and abs(entry) <= values.LARGEST_NUMBER):
                entry = values.number(
                    entry, f"The season function's {name} at phase {m / per_period:g}"
                )
            columns[name].append(entry)
    return columns


def _call(
    function: Callable[[float], Any], vocabulary: Vocabulary, phase: float
) -> Mapping[str, Any]:
    try:
        row = function(phase)
        if isinstance(row, Mapping):
            return row
        array = np.asarray(row, dtype=object)
    except Exception as error:
        raise InputError(
            f"The season function failed at phase {phase:g} with {type(error).__name__}: {error}."
            " It must accept any one phase in [0, 1)."
        ) from error
    if array.shape not in ((len(vocabulary.payoffs),), vocabulary.shape):
        raise InputError(
            "The season function must return payoffs by name, such as {'a11': 1.5}, or all of"
            f" them in the shape {vocabulary.shape}, not {values.shown(row)}."
        )
    return dict(zip(vocabulary.payoffs, array.flat, strict=True))
