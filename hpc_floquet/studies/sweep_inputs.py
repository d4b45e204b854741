"""Reading a sweep's list of cases, and its list of points."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpc_floquet.processes import values
from hpc_floquet.processes.families import process_from_file
from hpc_floquet.processes.process import Process, require_process
from hpc_floquet.processes.seasons.table_cells import first_ambiguous, plain, read_number
from hpc_floquet.processes.seasons.workbook import read_sheets, workbook_and_sheet
from hpc_floquet.processes.text_file import read_text
from hpc_floquet.runtime.errors import InputError

_MOST_BYTES = 20_000_000


def named_cases(given: Any) -> dict[str, Process]:
    """From cases or their files, in a list or by name. A single case has no name, and gives {}."""
    if isinstance(given, list | tuple) and given:
        given = dict(zip(case_names(given), given, strict=True))
    if not (isinstance(given, Mapping) and given):
        require_process(given)
        return {}
    cases = {}
    for name, case in given.items():
        case = process_from_file(case) if isinstance(case, str | os.PathLike) else case
        require_process(case)
        cases[values.label(name, "The name of a case")] = case
    return cases


def case_names(cases: Any) -> list[str]:
    """The stem of each file, or its whole path where stems are alike. Other cases are numbered."""
    paths = [
        Path(case if isinstance(case, str | os.PathLike) else f"case {k}")
        for k, case in enumerate(cases, 1)
    ]
    for names in [path.stem for path in paths], [str(path)[-80:] for path in paths]:
        if len(set(names)) == len(names):
            return names
    raise InputError("A case file is listed twice. List each once.")


def point_columns(points: Any) -> dict[Any, list[Any]]:
    """Each parameter's values: from a file, a data frame, lists by name, or a list of points."""
    if isinstance(points, str | os.PathLike):
        return _read_points(points)
    if isinstance(points, list | tuple) and all(isinstance(each, Mapping) for each in points):
        names = dict.fromkeys(name for point in points for name in point)
        points = {name: [point[name] for point in points if name in point] for name in names}
    try:
        columns = {name: list(cells) for name, cells in points.items()}
    except (AttributeError, TypeError):
        columns = {}
    if len(lengths := set(map(len, columns.values()))) != 1 or lengths == {0}:
        raise InputError(
            "`points` must be a CSV file, a data frame, or a list such as [{'N': 50, 'w': 0.1},"
            " {'N': 100, 'w': 0.05}], with the same parameters at every point."
        )
    return columns


def _read_points(path: str | os.PathLike[str]) -> dict[Any, list[Any]]:
    workbook = workbook_and_sheet(path)
    text = "" if workbook else read_text(path, "list of points", _MOST_BYTES)
    try:
        if workbook:
            sheets = read_sheets(workbook[0])
            text = sheets[
                values.choice(workbook[1] or next(iter(sheets), ""), "the sheet", [*sheets])
            ]
        return _columns(text)
    except (InputError, csv.Error) as error:
        raise InputError(f"In the list of points {os.fspath(path)!r}, {error}") from None


def _columns(text: str) -> dict[Any, list[Any]]:
    lines = enumerate(text.split("\n"), 1)
    filled = {
        k: line for k, line in lines if line.strip(',;\t "') and not line.startswith(("#", "sep="))
    }
    if len(filled) < 2:
        raise InputError(
            "there is no point. Write the parameters' names, and a row for each point."
        )
    top = next(iter(filled.values()))
    delimiter = max(";\t,", key=top.count) if any(mark in top for mark in ";\t,") else "\t"
    (_, header), *rows = (
        (k, list(map(plain, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))))
        for k, line in filled.items()
    )
    columns: dict[Any, list[Any]] = {}
    for at in range(max(len(header), *(len(cells) for _, cells in rows))):
        name, *cells = (row[at] if at < len(row) else "" for row in [header, *dict(rows).values()])
        # A first column without a name holds the row numbers of pandas or R.
        if name.casefold().startswith(("note", "comment", "remark")) or not (
            name or (at and any(cells))
        ):
            continue
        if not name or name in columns:
            raise InputError(f"column {at + 1} needs a name of its own: that of a parameter.")
        if not all(cells):
            raise InputError(f"row {rows[cells.index('')][0]} has no value of {name}. Give it one.")
        columns[name] = cells
    every_cell = (cell for cells in columns.values() for cell in cells)
    if ambiguous := first_ambiguous(every_cell, delimiter):
        raise InputError(
            f"the mark in {ambiguous} could set off decimals or thousands. Add a 0 to it, or leave"
            " the mark out."
        )
    return {name: list(map(_typed, cells)) for name, cells in columns.items()}


def _typed(cell: str) -> str:
    """A number with a decimal point, however it was spelt. Any other text stays as it is."""
    number = read_number(cell)
    return repr(number[0]) if number and re.search(r"[,\s'’]", cell) else cell
