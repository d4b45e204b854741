"""Checking an option that has a value for each axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_floquet.processes import values
from hpc_floquet.processes.process import Process
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.grid import State


def per_axis(value: object, name: str, letters: Sequence[str]) -> list[Any]:
    """The items of a list, tuple or array. For a single axis, the item alone will do."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    items = list(value) if isinstance(value, list | tuple) else [value]
    if len(items) != len(letters):
        form = ", ".join(letters)
        raise InputError(f"{name} needs one value for each of ({form}), not {values.shown(value)}.")
    return items


def checked_state(case: Process, start: object) -> State:
    """Raise InputError unless `start` has a count on each axis."""
    return tuple(
        values.whole(count, f"The start's count {axis.name} ({axis.label})", 0, axis.size)
        for count, axis in zip(per_axis(start, "`start`", case.axis_names), case.axes, strict=True)
    )
