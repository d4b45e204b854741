"""Finding the header and the rows in the text of a table."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from hpc_floquet.processes import values
from hpc_floquet.processes.seasons.table_cells import (
    column_name,
    plain,
    read_number,
)
from hpc_floquet.processes.seasons.vocabulary import Vocabulary
from hpc_floquet.runtime.errors import InputError

MOST_ROWS = 100_000
# A spreadsheet may write out all of its 1,048,576 rows, though nearly all are empty.
_MOST_LINES = 1_100_000
_MOST_COLUMNS = 100
_MOST_TITLE_LINES = 200
_DELIMITERS = "\t;,| "

# In the order of preference for naming the rows.
LABEL_COLUMNS = ("label", "month", "season", "date", "name", "quarter", "week", "day")
POSITION_COLUMNS = ("phase", "time", "t", "round")
OTHER_COLUMNS = ("year", "hour", "index", "id", "row", "no")
_LIKE_A_PAYOFF = re.compile(r"[ab]\W?[0-9li]\W?[0-9li]?\W?|[^\W\d][12][12]|[12][12][ab]?")


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    cells: list[str]
    vocabulary: Vocabulary
    has_numbers_below: bool = False

    @cached_property
    def names(self) -> list[str]:
        """The vocabulary's name for each column that has one, and else the plain heading."""
        known = self.vocabulary.names
        plainly = [column_name(name) for name in known]
        # A loose spelling counts unless it could mean something else, as t could beside T.
        taken = LABEL_COLUMNS + POSITION_COLUMNS + OTHER_COLUMNS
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


def read_rows(
    text: str, vocabulary: Vocabulary, has_row_names: bool
) -> tuple[Header, list[int], list[list[str]]]:
    """The header, and the line number and cells of each row. R's rows may have names."""
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"it has over {_MOST_LINES:,} lines. Remove the empty ones.")
    header = find_header(text, vocabulary)
    _check_header(header)
    # A header of one cell does not show its delimiter.
    delimiters = _DELIMITERS if len(header.cells) == 1 else header.delimiter
    for delimiter in delimiters if has_row_names else ():
        if _has_row_names(text, replace(header, delimiter=delimiter)):
            header = replace(header, delimiter=delimiter, cells=["row", *header.cells])
            break
    return header, *_data_rows(text, header)


def _has_row_names(text: str, header: Header) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table leaves it."""
    rows = []
    for _, raw in _records(text, header):
        cells = list(map(plain, raw))
        if any(cells):
            if header.delimiter == " " and not cells[-1]:
                cells.pop()
            if len(cells) != len(header.cells) + 1 or not (cells[0] and cells[-1]):
                return False
            rows.append(cells)
    names = [cells[0] for cells in rows]
    if not rows or len(set(names)) < len(names):
        return False
    # The extra cell may instead come of a decimal comma, or of a space in 1 234.
    joined = ([header.delimiter.join(cells[at : at + 2]) for at in header.places] for cells in rows)
    if all(any(map(read_number, pairs)) for pairs in joined):
        return False
    if any(header.numbers_in(cells) < len(header.places) for cells in rows):
        return True
    # Or it may be a last column without a heading, which would shift numbers into the labels.
    labels = [at + 1 for at in range(len(header.cells)) if at not in header.places]
    if any(re.match(r"-?\d*[.,]\d+$|-\d", cells[at]) for cells in rows for at in labels):
        return False
    return names == [str(k + 1) for k in range(len(names))] or f'\n"{names[0]}"' in text


def _split(line: str, delimiter: str) -> list[str]:
    line = line.rstrip(" \n")
    return list(map(plain, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))))


def find_header(text: str, vocabulary: Vocabulary) -> Header:
    lines = enumerate(io.StringIO(text), 1)
    filled = ((number, line[:10_000]) for number, line in lines if line.strip(",;\t\n "))
    top = list(itertools.islice(filled, _MOST_TITLE_LINES))
    candidates = []
    for k, (number, line) in enumerate(top):
        readings = []
        for delimiter in _DELIMITERS:
            cells = _split(line.removeprefix("# "), delimiter)
            readings.append(Header(number, delimiter, cells, vocabulary))
        # Spaces separate the cells only if nothing else does.
        header = max(readings, key=lambda h: len(h.places) * (0.1 if h.delimiter == " " else 1))
        if header.places:
            following = _split(top[k + 1][1], header.delimiter) if k + 1 < len(top) else []
            # A title can mention payoffs too, but no numbers follow it.
            numbered = header.numbers_in(following) or (
                len(following) == len(header.cells) + 1 and header.numbers_in(following[1:])
            )
            rank = (bool(numbered), header.delimiter != " ")
            candidates.append((rank, replace(header, has_numbers_below=rank[0])))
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


def _check_header(header: Header) -> None:
    vocabulary, noun = header.vocabulary, header.vocabulary.noun
    if any(header.names[_MOST_COLUMNS:]):
        raise InputError(f"the header has over {_MOST_COLUMNS} columns. Keep only the {noun}s.")
    for at, name in enumerate(header.names):
        place = header.place(header.line, at)
        if at in header.places or name == "duration":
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


def _records(text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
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


def _check_line_breaks(header: Header, line: int, cells: list[str]) -> None:
    # A note may run over several lines, but a stray quote must not swallow rows.
    for at, cell in enumerate(cells):
        for part in cell.split("\n")[1:]:
            if header.numbers_in([plain(piece) for piece in part.split(header.delimiter)]):
                raise InputError(
                    f"{header.place(line, at)} opens a quote that runs on over the next rows."
                    " Close or remove the quote."
                )


def _data_rows(text: str, header: Header) -> tuple[list[int], list[list[str]]]:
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
