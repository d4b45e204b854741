"""What became of a sweep's point, and that as one flat row of a table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from hpc_floquet.results.sweep_points import Point, Value

CONVERGED, NOT_CONVERGED, FAILED, PENDING = "converged", "not converged", "failed", "pending"
Row = dict[str, Any]

_LAST_COLUMNS = ("file", "message")
_FORMULA_STARTS = ("=", "+", "-", "@")


class Record(NamedTuple):
    status: str
    # The result keys, as `to_dict` gives them. A failed point has none, and no result file.
    values: dict[str, Any]
    message: str | None
    # The options that limit the work. A point that missed its tolerance is tried with new ones.
    effort: dict[str, Any]
    # A random name for the run that wrote the record.
    run: str
    # The length and the SHA-256 of the result file. Format 1 of the folder had neither.
    file_size: int | None = None
    file_hash: str | None = None


def table_value(value: Value) -> Value:
    """A ratio as a number; anything else as it is."""
    return float(Fraction(value)) if isinstance(value, str) and "/" in value else value


def row_of(point: Point, record: Record | None, file: str) -> Row:
    row: Row = {name: table_value(value) for name, value in point.items()}
    if record is None:
        return row | {"status": PENDING, "converged": None, "file": None, "message": None}
    row |= {"status": record.status, "converged": record.status == CONVERGED}
    for key, value in record.values.items():
        # `reason` is the message.
        if key != "reason":
            row |= {column: cell for column, cell in _cells(key, value) if column not in row}
    return row | {"file": file if record.values else None, "message": record.message}


def _cells(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if key == "multipliers" and value:
        for number, (real, imaginary) in enumerate(value, 1):
            size = None if None in (real, imaginary) else math.hypot(real, imaginary)
            yield from _cells(f"multiplier_{number}", {"re": real, "im": imaginary, "abs": size})
    elif isinstance(value, dict | list):
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _cells(f"{key}_{part}", inner)
    else:
        yield key, value


def columns_of(rows: Iterable[Row]) -> list[str]:
    """Every column of any row. One that only some rows have goes after its neighbour there."""
    columns: list[str] = []
    known = set(_LAST_COLUMNS)
    for row in rows:
        if not row.keys() <= known:
            place = 0
            for column in row:
                if column not in known:
                    columns.insert(place, column)
                    known.add(column)
                if column not in _LAST_COLUMNS:
                    place = columns.index(column) + 1
    return [*columns, *_LAST_COLUMNS]


def csv_cell(value: Any) -> Any:
    """Text goes on one line, and behind an apostrophe if a spreadsheet would run it."""
    if not isinstance(value, str):
        return value
    text = " ".join(value.split())
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text
