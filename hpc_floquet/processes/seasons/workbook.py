"""The sheets of an Excel workbook as text, so that they are read as any table file is."""

import csv
import datetime
import io
import os
import re
import warnings
import zipfile
from typing import Any

from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.optional import require_libraries

_MOST_UNPACKED_BYTES = 200_000_000
_MOST_COLUMNS = 1000


def workbook_and_sheet(path: str | os.PathLike[str]) -> tuple[str, str | None] | None:
    """The file and any sheet's name, if `path` is a workbook or is like book.xlsx#Sheet."""
    file, sheet = os.fspath(path), None
    if not os.path.exists(file) and (parts := re.fullmatch(r"(?is)(.*?\.xls[xm])#(.+)", file)):
        file, sheet = parts.groups()
    if not (os.path.isfile(file) and zipfile.is_zipfile(file)):
        return None
    return file, sheet


def read_sheets(file: str) -> dict[str, str]:
    """Each visible sheet by its name, with tabs between the cells. A formula gives its value."""
    require_libraries("Reading a workbook", "openpyxl")
    import openpyxl

    try:
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > _MOST_UNPACKED_BYTES:
            raise ValueError("it is too large")
        # Its warnings are about styles and other things that it leaves out.
        with open(file, "rb") as stream, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
            return {sheet.title: _as_text(sheet) for sheet in visible}
    except Exception as error:  # A damaged archive fails in any of a dozen ways.
        raise InputError(
            f"the file is an archive, but no workbook that can be read ({error})."
            " Save it as .xlsx or as CSV."
        ) from None


def _as_text(sheet: Any) -> str:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    rows = [list(map(_cell, row[:_MOST_COLUMNS])) for row in sheet.iter_rows(values_only=True)]
    while rows and not any(rows[-1]):
        rows.pop()
    text = io.StringIO()
    # An empty row is written as one empty cell: in a table of one column it is a missing value.
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(row or [""] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", repr(value)):
        return f"{value!r}0"  # So that its point cannot set off thousands.
    return "" if value is None else " ".join(str(value).split())
