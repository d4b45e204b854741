"""What `path` and `correlation` add to a solve, once the state is known."""

import math
from collections.abc import Iterator
from typing import Any

from hpc_floquet.engines.propagator import PeriodLimitError, Propagator
from hpc_floquet.linalg.leading_vector import OUT_OF_PERIODS
from hpc_floquet.linalg.vectors import Estimate
from hpc_floquet.results.arrays import Array
from hpc_floquet.solvers.floquet.correlation import autocorrelation
from hpc_floquet.solvers.floquet.options import SolveOptions
from hpc_floquet.solvers.floquet.path import extinction_paths
from hpc_floquet.solvers.floquet.period import Period


def observations(
    propagator: Propagator,
    request: SolveOptions,
    state: Estimate,
    period: Period,
    left: Estimate | None,
) -> Iterator[tuple[dict[str, Any], dict[str, Array], str | None]]:
    """Collective. Keys, arrays and any failure, for each of the two that is asked for."""
    if request.max_periods is None:  # The default limit is for searches, and these end anyway.
        propagator.round_limit = math.inf
    try:
        if request.correlation and left is not None:
            yield autocorrelation(
                propagator, state, left, request.correlation, request.snapshots, request.tol
            )
        if request.path:
            yield extinction_paths(propagator, state, period, request.tol)
    except PeriodLimitError:
        missing = "path" if request.path else "correlation"
        yield {}, {}, f"the {missing} is missing: {OUT_OF_PERIODS}"
