"""Numbers given row by row over the period: from a file, an array or a function of the phase."""

from __future__ import annotations

import math
import os
import pickle
import warnings
from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.processes import values
from hpc_floquet.processes.seasons import dates
from hpc_floquet.processes.seasons.table_sources import MOST_ROWS, columns_of, sample
from hpc_floquet.processes.seasons.vocabulary import Vocabulary
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats

SPACINGS = ("even", "dates")


@dataclass(frozen=True, eq=False)
class Table:
    """`columns[c, k]` is the number `names[c]` in row k, which `labels[k]` may name.

    The rows share the period in proportion to their `durations`, or else evenly. A table that is
    `sampled` has a row for each round, taken from `function` and `scaled` by `swing`. The function
    itself does not survive storage.
    """

    names: tuple[str, ...]
    columns: Floats
    labels: tuple[str, ...] | None = None
    sampled: bool = False
    function: Callable[[float], Any] | None = None
    durations: tuple[float, ...] | None = None
    swing: float = 1.0

    @classmethod
    def make(
        cls, source: Any, vocabulary: Vocabulary, per_period: int | None = None, spacing: Any = None
    ) -> Table:
        """From a path, columns by name, an array of all payoffs, a function, or another table.

        `per_period` is M, or None in continuous time. Warns if labels contradict the rows' places.
        """
        if spacing is not None:
            spacing = values.choice(spacing, "spacing", SPACINGS)
        if isinstance(source, Table):
            if source.function is None or len(source) == per_period:
                return source
            return cls.make(source.function, vocabulary, per_period).scaled(source.swing, "step")
        if callable(source) and per_period is not None and spacing != "dates":
            table = cls._from_columns(sample(source, vocabulary, per_period), vocabulary)
            return replace(table, sampled=True, function=source)
        columns, dating = columns_of(source, vocabulary)
        table = cls._from_columns(columns, vocabulary)
        is_file = isinstance(source, str | os.PathLike)
        where = f"In the table {os.fspath(source)!r}" if is_file else "In the season's table"
        if spacing is not None and "durations" in columns:
            raise InputError(
                f'{where}, the column duration and spacing = "{spacing}" both give the lengths of'
                " the rows. Keep one of the two."
            )
        if spacing == "dates":
            try:
                lengths = dates.durations(*dating or ("", table.labels or ()))
            except InputError as error:
                raise InputError(f"{where}, {error}") from None
            return cls._from_columns(columns | {"durations": lengths}, vocabulary)
        if dating and (caution := dates.caution(*dating, bool(spacing or "durations" in columns))):
            warnings.warn(f"{where}, {caution}", stacklevel=2)
        return table

    @classmethod
    def _from_columns(cls, source: Mapping[str, Any], vocabulary: Vocabulary) -> Table:
        given = values.keys(
            source, "the table", (*vocabulary.names, "labels", "durations", "sampled")
        )
        names = tuple(name for name in vocabulary.names if name in given)
        if not names:
            raise InputError(
                f"The table has no {vocabulary.noun}. Give it a column named {vocabulary.in_short}."
            )
        if twice := vocabulary.set_twice(*names):
            raise InputError(f"Two of the table's columns set {twice}. Keep one of them.")
        columns = [_column(given[name], name) for name in names]
        labels = _labels(given["labels"]) if "labels" in given else None
        durations = _durations(given["durations"]) if "durations" in given else None
        lengths = {name: len(given[name]) for name in given if name != "sampled"}
        if len(set(lengths.values())) > 1:
            counts = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(f"The table's columns must have equally many rows, but {counts}.")
        stacked = np.stack(columns)
        stacked.flags.writeable = False
        return cls(names, stacked, labels, given.get("sampled") is True, durations=durations)

    def to_dict(self) -> dict[str, Any]:
        section: dict[str, Any] = dict(zip(self.names, self.columns.tolist(), strict=True))
        if self.labels is not None:
            section["labels"] = list(self.labels)
        if self.durations is not None:
            section["durations"] = list(self.durations)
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

    def scaled(self, factor: float, interpolate: str) -> Table:
        """With each column's swing about its mean over the period multiplied by `factor`."""
        if factor == 1:
            return self
        means = (self.columns @ self.shares(interpolate))[:, None]
        # A mean is rounded, and must not move a column that has no swing.
        means = means.clip(self.columns.min(axis=1)[:, None], self.columns.max(axis=1)[:, None])
        scaled = zip(means + factor * (self.columns - means), self.names, strict=True)
        columns = np.stack([_column(*each) for each in scaled])
        columns.flags.writeable = False
        return replace(self, columns=columns, swing=self.swing * factor)

    @cached_property
    def _exact_edges(self) -> list[Fraction]:
        """In exact arithmetic on the decimals as typed, since rounding would move a round."""
        sums = [Fraction(0), *accumulate(Fraction(repr(each)) for each in self.durations or ())]
        return [each / sums[-1] for each in sums]

    @cached_property
    def edges(self) -> Floats:
        """The phase at which each row starts, and then 1."""
        if self.durations is None:
            return np.arange(len(self) + 1) / len(self)
        return np.array(self._exact_edges, float)

    def shares(self, interpolate: str) -> Floats:
        """The weight of each row in a column's mean over the period."""
        lengths = np.diff(self.edges)
        return (lengths + np.roll(lengths, 1)) / 2 if interpolate == "linear" else lengths

    def labelled_phases(self, interpolate: str) -> list[tuple[float, str]]:
        """Each row's label, at the phase at which it belongs in a picture."""
        edges = self.edges
        phases = edges[:-1] + np.diff(edges) / 2 * (interpolate == "step")
        return list(zip(phases.tolist(), self.labels, strict=True)) if self.labels else []

    def rows_of(
        self, rounds: NDArray[np.int64], per_period: int
    ) -> tuple[NDArray[np.int64], Floats]:
        """The row that each round falls in, and the share of that row that has passed."""
        if self.durations is None:
            row, remainder = np.divmod(rounds * len(self), per_period)
            return row, remainder / per_period
        if per_period not in self._starts:
            exact = [edge * per_period for edge in self._exact_edges]
            self._starts[per_period] = np.array([list(map(math.ceil, exact)), exact], float)
        first_rounds, starts = self._starts[per_period]
        row = np.searchsorted(first_rounds, rounds, side="right") - 1
        return row, (rounds - starts[row]) / (starts[row + 1] - starts[row])

    @cached_property
    def _starts(self) -> dict[int, Floats]:
        """By M: the first round of each row, and its start in rounds."""
        return {}

    def gathered(self, by_round: Floats, interpolate: str) -> Floats:
        """[row, k]: the sums of by_round[round, k], weighted by each row's part in each round."""
        row, onward = self.rows_of(np.arange(len(by_round)), len(by_round))
        onward = onward[:, None] * (interpolate == "linear")
        by_row = np.zeros((len(self), by_round.shape[1]))
        np.add.at(by_row, row, (1 - onward) * by_round)
        np.add.at(by_row, (row + 1) % len(self), onward * by_round)
        return by_row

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


def _durations(entries: Any) -> tuple[float, ...] | None:
    column = _column(entries, "duration")
    if (shortest := column.min()) <= 1e-12 * column.sum():
        raise InputError(
            f"Row {column.argmin() + 1} of the table has the duration {shortest:g}. Give every row"
            " a positive one, at least 1e-12 of their sum, or delete the row."
        )
    return None if shortest == column.max() else tuple(column.tolist())


def _labels(entries: Any) -> tuple[str, ...]:
    if isinstance(entries, str | Mapping) or not (
        np.iterable(entries) and isinstance(entries, Sized)
    ):
        raise InputError("The table's labels must be a list with one name for each row.")
    return tuple(values.tidy_label(entry) for entry in entries)
