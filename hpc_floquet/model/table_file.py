"""Reading a payoff table from a CSV file."""

import csv
import os
from typing import Any

from hpc_floquet.model.game import PAYOFF_NAMES
from hpc_floquet.model.text_file import read_text

MOST_ROWS = 1_000_000
MOST_BYTES = 20_000_000


def read_table(path: str | os.PathLike[str]) -> dict[str, list[Any]]:
    """The payoff columns by name."""
    header, *rows = csv.reader(read_text(path, "table", MOST_BYTES).splitlines())
    return {
        name: [float(row[at]) for row in rows]
        for at, name in enumerate(header)
        if name in PAYOFF_NAMES
    }
