"""Reading a season's table as spreadsheets and people save it. What is ambiguous is refused."""

import csv
import io
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpc_floquet.processes import values
from hpc_floquet.processes.seasons.table_cells import (
    column_name,
    first_ambiguous,
    plain,
    read_number,
)
from hpc_floquet.processes.seasons.vocabulary import Vocabulary
from hpc_floquet.processes.text_file import read_text
from hpc_floquet.runtime.errors import InputError

MOST_BYTES = 20_000_000
MOST_ROWS = 100_000
# A spreadsheet may write out all of its 1,048,576 rows, though nearly all are empty.
_MOST_LINES = 1_100_000
_MOST_COLUMNS = 100
_MOST_TITLE_LINES = 200
_DELIMITERS = "\t;,| "

# In the order of preference for naming the rows.
LABEL_COLUMNS = ("label", "month", "season", "date", "name", "quarter", "week", "day")
_POSITION_COLUMNS = ("phase", "time", "t", "round")
_OTHER_COLUMNS = ("year", "hour", "index", "id", "row", "no")
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum(me)?|mean|average|avg|median|gesamt|mittelwert")
_LIKE_A_PAYOFF = re.compile(r"[ab]\W?[0-9li]\W?[0-9li]?\W?|[^\W\d][12][12]|[12][12][ab]?")


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    cells: list[str]
    vocabulary: Vocabulary

    @cached_property
    def names(self) -> list[str]:
        """The vocabulary's name for each column that has one, and else the plain heading."""
        known = self.vocabulary.names
        plainly = [column_name(name) for name in known]
        # A loose spelling counts unless it could mean something else, as t could beside T.
        taken = LABEL_COLUMNS + _POSITION_COLUMNS + _OTHER_COLUMNS
        meant = {
            loose: name
            for loose, name in zip(plainly, known, strict=True)
            if plainly.count(loose) == 1 and loose not in taken
        }
        loosely = map(column_name, self.cells)
        return [
            cell if cell in known else meant.get(loose, loose)
            for cell, loose in zip(self.cells, loosely, strict=True)
        ]

    @cached_property
    def places(self) -> list[int]:
        return [at for at, name in enumerate(self.names) if name in self.vocabulary.names]

    def numbers_in(self, cells: list[str]) -> int:
        """How many of a row's cells under those places are numbers."""
        return sum(at < len(cells) and bool(read_number(cells[at])) for at in self.places)

    def place(self, line: int, at: int) -> str:
        name = self.cells[at] if at < len(self.cells) else ""
        return f"row {line}, column {at + 1}" + (f" ({values.shown(name)})" if name else "")


def read_table(path: str | os.PathLike[str], vocabulary: Vocabulary) -> dict[str, list[Any]]:
    """The columns by name, and under "labels" the rows' names if the file has any."""
    text = read_text(path, "table", MOST_BYTES)
    try:
        if text.count("\n") > _MOST_LINES:
            raise InputError(f"it has over {_MOST_LINES:,} lines. Remove the empty ones.")
        header = _find_header(text, vocabulary)
        _check_header(header)
        lines, rows = _data_rows(text, header)
        columns = list(zip(*rows, strict=True))
        labels = _labels(header, lines, columns)
        return _numbers(header, lines, columns) | labels
    except InputError as error:
        raise InputError(f"In the table {os.fspath(path)!r}, {error}") from None


def _split(line: str, delimiter: str) -> list[str]:
    return list(map(plain, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))))


def _find_header(text: str, vocabulary: Vocabulary) -> _Header:
    numbered = enumerate(io.StringIO(text), 1)
    filled = ((number, line[:10_000]) for number, line in numbered if line.strip(",;\t\n "))
    top = list(itertools.islice(filled, _MOST_TITLE_LINES))
    candidates = []
    for k, (number, line) in enumerate(top):
        readings = []
        for delimiter in _DELIMITERS:
            cells = _split(line.removeprefix("# "), delimiter)
            readings.append(_Header(number, delimiter, cells, vocabulary))
        # Spaces separate the cells only if nothing else does.
        header = max(readings, key=lambda h: len(h.places) * (0.1 if h.delimiter == " " else 1))
        if header.places:
            following = _split(top[k + 1][1], header.delimiter) if k + 1 < len(top) else []
            # A title can mention payoffs too, but no numbers follow it.
            rank = (bool(header.numbers_in(following)), header.delimiter != " ")
            candidates.append((rank, header))
    if not candidates:
        start = f"it starts with {values.shown(top[0][1].strip())}" if top else "it is empty"
        raise InputError(
            f"no row names a {vocabulary.noun} ({start}). Put a header such as"
            f" month,{','.join(vocabulary.names[:2])} above the numbers. {vocabulary.listed}"
        )
    header = max(candidates, key=lambda candidate: candidate[0])[1]
    for number, line in top:
        # A title may end in a year.
        cells = [re.sub(r"^(19|20)\d\d$", "", cell) for cell in _split(line, header.delimiter)]
        full = header.numbers_in(cells) == len(header.places)
        if full and number < header.line and not line.startswith("#"):
            raise InputError(
                f"row {number} holds numbers but stands above the header in row {header.line}."
                " Move it below the header, or start it with '# ' if it is a note."
            )
    return header


def _check_header(header: _Header) -> None:
    vocabulary, noun = header.vocabulary, header.vocabulary.noun
    if any(header.names[_MOST_COLUMNS:]):
        raise InputError(f"the header has over {_MOST_COLUMNS} columns. Keep only the {noun}s.")
    for at, name in enumerate(header.names):
        place = header.place(header.line, at)
        if at in header.places:
            if name in header.names[:at]:
                raise InputError(f"{place} is a second column for {name}. Keep one of them.")
        elif read_number(header.cells[at]):
            raise InputError(
                f"{place} is a number where a column's name should be. Give each {noun} a column,"
                " with its name on top, and each part of the season a row."
            )
        elif vocabulary.payoffs and _LIKE_A_PAYOFF.fullmatch(name):
            raise InputError(
                f"{place} is not a payoff.{values.suggestion(name, vocabulary.payoffs)}"
                f" {vocabulary.listed}"
            )


def _records(text: str, header: _Header) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row below the header, but for comments."""
    line = header.line + 1

    def uncommented() -> Iterator[str]:
        for raw in itertools.islice(io.StringIO(text), header.line, None):
            yield "\n" if re.match(r" *#+ ", raw) else raw

    reader = csv.reader(uncommented(), delimiter=header.delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if header.line + reader.line_num > line:
                _check_line_breaks(header, line, cells)
            yield line, cells
            line = header.line + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"row {line} has a cell that is far too long. Look for a quote that is not closed."
        ) from None


def _check_line_breaks(header: _Header, line: int, cells: list[str]) -> None:
    # A note may run over several lines, but a stray quote must not swallow rows.
    for at, cell in enumerate(cells):
        for part in cell.split("\n")[1:]:
            if header.numbers_in([plain(piece) for piece in part.split(header.delimiter)]):
                raise InputError(
                    f"{header.place(line, at)} opens a quote that runs on over the next rows."
                    " Close or remove the quote."
                )


def _data_rows(text: str, header: _Header) -> tuple[list[int], list[list[str]]]:
    lines: list[int] = []
    rows: list[list[str]] = []
    width = min(len(header.names), _MOST_COLUMNS)
    for line, raw in _records(text, header):
        joined = plain("".join(raw)).strip(",;")
        # In a table of one column, "" is how programs write a missing value.
        missing = raw == [""] and width == 1 and header.delimiter != " "
        underline = not rows and re.fullmatch(r"[-=:\s]{3,}", joined) and header.delimiter in "| "
        if (not joined and not missing) or underline:
            continue
        cells = [plain(cell) for cell in raw[:width]] + [""] * (width - len(raw))
        if re.match(r"#(?![A-Z/0]+[!?]|N/?[AV]|#+$)", cells[0]):  # Not a spreadsheet's error.
            if not header.numbers_in(cells):
                continue
            raise InputError(
                f"{header.place(line, 0)} starts with #, and could be a row or a comment."
                " Remove the #, or put a space after it to leave the row out."
            )
        if plain("".join(raw[width:])):
            raise InputError(
                f"{header.place(line, width)} lies beyond the header's last column. Name the"
                " column or, if the numbers have decimal commas, separate cells by semicolons."
            )
        if len(rows) == MOST_ROWS:
            raise InputError(f"there are over {MOST_ROWS:,} rows, the limit. Use fewer.")
        lines.append(line)
        rows.append(cells)
    if not rows:
        raise InputError(f"nothing follows the header in row {header.line}. Add rows of numbers.")
    return lines, rows


def _numbers(
    header: _Header, lines: list[int], columns: list[tuple[str, ...]]
) -> dict[str, list[Any]]:
    numbers: dict[str, list[Any]] = {}
    for at in header.places:
        column = numbers[header.names[at]] = []
        for line, cell in zip(lines, columns[at], strict=True):
            number = read_number(cell)
            if number is None or abs(number[0]) > values.LARGEST_NUMBER:
                found = f"holds {values.shown(cell)}" if cell else "is empty"
                raise InputError(
                    f"{header.place(line, at)} {found}. Write a number there, between -1e100 and"
                    " 1e100, or start the row with '# ' if it is a note."
                )
            column.append(number[0])
    every_cell = (cell for at in header.places for cell in columns[at])
    if ambiguous := first_ambiguous(every_cell, header.delimiter):
        at = next(at for at in header.places if ambiguous in columns[at])
        raise InputError(
            f"{header.place(lines[columns[at].index(ambiguous)], at)} holds {ambiguous},"
            f" whose mark could set off decimals or thousands. Write {ambiguous}0 or"
            f" {re.sub('[.,]', '', ambiguous)}, and use one decimal mark throughout."
        )
    return numbers


def _labels(
    header: _Header, lines: list[int], columns: list[tuple[str, ...]]
) -> dict[str, list[Any]]:
    """Check that the other columns hide no numbers, and pick the one that names the rows."""
    usable = []
    for at, (name, cells) in enumerate(zip(header.names, columns, strict=False)):
        if at in header.places or not any(cells) or name.startswith(("note", "comment")):
            continue
        for line, cell in ((lines[0], cells[0]), (lines[-1], cells[-1])):
            if _SUMMARY.fullmatch(cell.casefold().rstrip(":")) and cells.count(cell) == 1:
                raise InputError(
                    f"{header.place(line, at)} holds {values.shown(cell)}, so the row seems to be"
                    " a summary and no part of the season. Delete the row, or rename it."
                )
        if name not in LABEL_COLUMNS + _OTHER_COLUMNS:
            _check_numeric_label(header, at, cells)
        if all(cells):
            rank = LABEL_COLUMNS.index(name) if name in LABEL_COLUMNS else len(LABEL_COLUMNS)
            usable.append((rank, bool(read_number(cells[0])), at))
    if not usable:
        return {}
    return {"labels": [values.tidy_label(cell) for cell in columns[min(usable)[2]]]}


def _check_numeric_label(header: _Header, at: int, cells: tuple[str, ...]) -> None:
    filled = [cell for cell in cells if cell]
    numbers = np.array([number[0] for number in map(read_number, filled) if number])
    if 2 * len(numbers) <= len(filled):
        return
    place = header.place(header.line, at)
    steps = np.diff(numbers.clip(-values.LARGEST_NUMBER, values.LARGEST_NUMBER))
    if header.names[at] in _POSITION_COLUMNS:
        if len(steps) and (steps.min() <= 0 or steps.max() > 1.2 * steps.min()):
            raise InputError(
                f"the column under {place} does not rise in equal steps, but the rows are spread"
                " evenly over the period. Resample the table, or delete the column."
            )
    elif len(numbers) < len(cells) or numbers[0] not in (0, 1) or np.any(steps != 1):
        known = header.vocabulary
        raise InputError(
            f"the column under {place} holds numbers but is not named as a {known.noun}."
            f"{values.suggestion(header.names[at], known.names)} Name it {known.in_short}, or"
            " 'label' if it names the rows, or 'note' to leave it out."
        )
