"""The mean field of a model in its own terms: counts, its unit of time, its caps and its ends."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpc_floquet.processes import values
from hpc_floquet.processes.process import OUTSIDE, Process
from hpc_floquet.results.arrays import Array
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.solvers.per_axis import by_name


def checked_start(case: Process, start: object) -> Floats:
    """The counts, which need not be whole."""
    named = by_name(case, start)
    counts = np.array([values.number(named[n], f"The start's count {n}") for n in case.count_names])
    if not ((counts >= 0) & (counts <= 1e30)).all():
        raise InputError(f"`start` takes counts from 0 to 1e30, not {values.shown([*counts])}.")
    return counts


def with_counts(
    case: Process, keys: dict[str, Any], arrays: dict[str, Array]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The result's keys and arrays, with each of their shares as a count too."""
    arrays = dict(arrays)
    for curve in "path", "strobe", "orbit", "doubled":
        for axis in case.axes:
            if (shares := arrays.get(f"{curve}_{axis.share}")) is not None:
                arrays[f"{curve}_{axis.name}"] = replace(
                    shares,
                    values=shares.values * axis.size,
                    description=shares.description.replace(axis.share, axis.label, 1),
                )
    path = np.array([arrays[f"path_{axis.name}"].values for axis in case.axes])
    rest = keys["orbit_start"]
    more = {
        "time_unit": case.time_unit,
        "orbit_counts": None if rest is None else case.named_counts((rest * case.sizes).tolist()),
        "end_counts": case.named_counts(path[:, -1].tolist()),
        "caution": " ".join(_cautions(case, arrays["time"].values, path)) or None,
    }
    return keys | more, arrays


def _cautions(case: Process, times: Floats, path: Floats) -> list[str]:
    """Where the trajectory does what the process cannot."""
    found, nearest = [], np.rint(path)
    within = nearest <= np.array(case.sizes)[:, None]
    for k, name in enumerate(case.count_names):
        if not within[k].all() and k not in case.open_axes:
            found.append(f"It passes the cap of {name}, which the equations ignore.")
    inside = within.all(axis=0)
    kinds = case.end_at(tuple(nearest[:, inside].astype(np.int64)))
    if (met := kinds >= 0).any():
        found.append(
            f"At t = {times[inside][met][0]:.3g} its rounded counts belong to the end"
            f" {case.ends[kinds[met][0]]}, where the process would stop and the equations go on."
        )
    if kinds.size and inside[0] and kinds[0] == OUTSIDE:
        found.append("It starts outside the model, where a rate is negative. Give it a `start`.")
    return found
