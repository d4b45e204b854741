"""Numbers given row by row over the period: from a file, an array or a function of the phase."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.processes import values
from hpc_floquet.processes.seasons.table_file import LABEL_COLUMNS, read_table
from hpc_floquet.processes.seasons.vocabulary import Vocabulary
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

MOST_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Table:
    """`columns[c, k]` is the number `names[c]` in row k, which `labels[k]` may name.

    A table that is `sampled` has a row for each round, taken from `function`. The function itself
    does not survive storage.
    """

    names: tuple[str, ...]
    columns: Floats
    labels: tuple[str, ...] | None = None
    sampled: bool = False
    function: Callable[[float], Any] | None = None

    @classmethod
    def make(cls, source: Any, vocabulary: Vocabulary, per_period: int | None = None) -> Table:
        """From a path, columns by name, an array of all payoffs, a function, or another table.

        `per_period` is M, or None in continuous time.
        """
        if isinstance(source, Table):
            if source.function is None or len(source) == per_period:
                return source
            source = source.function
        if callable(source) and per_period is not None:
            table = cls._from_columns(_sample(source, vocabulary, per_period), vocabulary)
            return replace(table, sampled=True, function=source)
        if isinstance(source, str | os.PathLike):
            source = read_table(source, vocabulary)
        elif getattr(getattr(source, "dtype", None), "names", None):
            source = _with_labels({name: source[name] for name in source.dtype.names}, vocabulary)
        elif hasattr(source, "items"):
            source = _with_labels(dict(source.items()), vocabulary)
        else:
            source = _split_array(source, vocabulary)
        return cls._from_columns(source, vocabulary)

    @classmethod
    def _from_columns(cls, source: Mapping[str, Any], vocabulary: Vocabulary) -> Table:
        given = values.keys(source, "the table", (*vocabulary.names, "labels", "sampled"))
        names = tuple(name for name in vocabulary.names if name in given)
        if not names:
            raise InputError(
                f"The table has no {vocabulary.noun}. Give it a column named {vocabulary.in_short}."
            )
        if twice := vocabulary.set_twice(*names):
            raise InputError(f"Two of the table's columns set {twice}. Keep one of them.")
        columns = [_column(given[name], name) for name in names]
        labels = _labels(given["labels"]) if "labels" in given else None
        lengths = {name: len(given[name]) for name in given if name != "sampled"}
        if len(set(lengths.values())) > 1:
            counts = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(f"The table's columns must have equally many rows, but {counts}.")
        stacked = np.stack(columns)
        stacked.flags.writeable = False
        return cls(names, stacked, labels, given.get("sampled") is True)

    def to_dict(self) -> dict[str, Any]:
        section: dict[str, Any] = dict(zip(self.names, self.columns.tolist(), strict=True))
        if self.labels is not None:
            section["labels"] = list(self.labels)
        if self.sampled:
            section["sampled"] = True
        return section

    def __len__(self) -> int:
        return int(self.columns.shape[1])

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):  # A lambda or a closure.
            return vars(self) | {"function": None}
        return vars(self)

    @property
    def edges(self) -> Floats:
        """The phase at which each row starts, and then 1."""
        return np.arange(len(self) + 1) / len(self)

    def labelled_phases(self, interpolate: str) -> list[tuple[float, str]]:
        """Each row's label, at the phase at which it belongs in a picture."""
        edges = self.edges
        phases = edges[:-1] + np.diff(edges) / 2 * (interpolate == "step")
        return list(zip(phases.tolist(), self.labels, strict=True)) if self.labels else []

    def rows_of(
        self, rounds: NDArray[np.int64], per_period: int
    ) -> tuple[NDArray[np.int64], Floats]:
        """The row that each round falls in, and the share of that row that has passed."""
        row, remainder = np.divmod(rounds * len(self), per_period)
        return row, remainder / per_period

    def at(self, rounds: NDArray[np.int64], per_period: int, interpolate: str) -> Floats:
        """The values [column, round] for `rounds` in 0 … M−1."""
        return self._between(*self.rows_of(rounds, per_period), interpolate)

    def at_phases(self, phases: Floats, interpolate: str, within: Floats | None = None) -> Floats:
        """The values [column, phase] for phases from 0 to 1.

        On an edge the row counts that holds the phase `within`, by default the later one.
        """
        edges = self.edges
        row = np.searchsorted(edges[1:-1], phases if within is None else within, side="right")
        return self._between(
            row, (phases - edges[row]) / (edges[row + 1] - edges[row]), interpolate
        )

    def _between(self, row: NDArray[np.int64], onward: Floats, interpolate: str) -> Floats:
        here = self.columns.take(row, axis=1)
        if interpolate == "linear":
            here += (self.columns.take(row + 1, axis=1, mode="wrap") - here) * onward
        return here


def _column(entries: Any, name: str) -> Floats:
    if not isinstance(entries, list | tuple):
        entries = np.asanyarray(entries)
    if getattr(entries, "ndim", 1) != 1 or not 1 <= len(entries) <= MOST_ROWS:
        raise InputError(
            f"Column {name} of the table must be a flat list of 1 to {MOST_ROWS:,} numbers."
        )
    if isinstance(entries, np.ndarray):
        entries = entries.tolist()
    if set(map(type, entries)) <= {float, np.float64}:
        column = np.array(entries) + 0.0
        if np.abs(column).max() <= values.LARGEST_NUMBER:
            return column
    return np.array(
        [
            values.number(entry, f"Row {row} of the table's column {name}")
            for row, entry in enumerate(entries, 1)
        ]
    )


def _with_labels(columns: dict[str, Any], vocabulary: Vocabulary) -> dict[str, Any]:
    """Let a data frame's month or date column name the rows, as a file's would."""
    others = columns.keys() - vocabulary.names
    found = [columns.pop(name) for name in LABEL_COLUMNS if name in others]
    if found and np.iterable(found[0]):
        columns.setdefault("labels", [values.tidy_label(entry) for entry in found[0]])
    return columns


def _labels(entries: Any) -> tuple[str, ...]:
    if isinstance(entries, str | Mapping) or not (
        np.iterable(entries) and isinstance(entries, Sized)
    ):
        raise InputError("The table's labels must be a list with one name for each row.")
    return tuple(values.tidy_label(entry) for entry in entries)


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


def _sample(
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
