# mypy: ignore-errors
"""The keys and arrays that sensitivities add to a result of `solve`, and the verdict on them."""

import math
from typing import Any

import numpy as np

from hpc_floquet.engines.propagator import PeriodLimitError
from hpc_floquet.linalg.leading_vector import OUT_OF_PERIODS
from hpc_floquet.linalg.transforms import SpectralTransform
from hpc_floquet.linalg.vectors import EPSILON, Estimate
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.processes.two_populations.game import PAYOFF_NAMES
from hpc_floquet.results.arrays import Array
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.solvers.floquet.period import Period
from hpc_floquet.solvers.sensitivity.left_vector import find_prospects
from hpc_floquet.solvers.sensitivity.sweep import Sweep

TOLERANCE = 1e-5
# A derivative that cancels, as by symmetry, is judged against this share of its terms.
_LEAST_NET_SHARE = 0.01

_UNSURE_STATE = "the state is not accurate enough in its tails"
_UNDERFLOW = "the density and the left vector meet only beyond the range of a double. Lower N or w"
_CANCELLATION = (
    "the left vector's differences drown in rounding, as when selection is so strong that payoffs "
    "hardly matter, or several long-lived wells share the state. Lower N or w"
)


def lifetime_sensitivity(
    transform: SpectralTransform, state: Estimate, period: Period, left: Estimate | None, tol: float
) -> tuple[dict[str, Any], dict[str, Array], str | None]:
    """Collective. The result's keys and arrays, and why they miss their tolerance if they do.

    `left` saves work, if it has been found already.
    """
    transform.repeats = 1  # The search for the state may have lengthened it.
    case, limit = transform.propagator.case, max(TOLERANCE, tol)
    by_round, error, cause = np.full((case.rounds, 2, 5), math.nan), math.inf, _UNSURE_STATE
    if state.error < 1:
        try:
            by_round, error, cause = _differentiate(transform, state, period, left)
        except PeriodLimitError:
            cause = OUT_OF_PERIODS
    by_payoff, by_w = by_round[:, :, :4].reshape(-1, 8), by_round[:, :, 4].sum(axis=1)
    values = {
        "sensitivity_w": _total(by_w),
        "sensitivity_payoffs": dict(zip(PAYOFF_NAMES, map(_total, by_payoff.T), strict=True)),
        "sensitivity_error": error,
    }
    arrays = {
        "payoff": Array(np.array(PAYOFF_NAMES), ("payoff",), "", "name of the payoff"),
        "sensitivity": Array(
            by_payoff, ("round", "payoff"), "1", "d ln(lifetime) / d payoff in this round"
        ),
        "sensitivity_w_by_round": Array(by_w, ("round",), "1", "d ln(lifetime) / dw in this round"),
        **_by_table_row(case, by_payoff),
    }
    doubt = None if error <= limit else f"the sensitivities missed their tolerance: {cause}"
    return values, arrays, doubt


def _total(by_round: Floats) -> float | None:
    total = float(by_round.sum())
    return total if math.isfinite(total) else None


def _differentiate(
    transform: SpectralTransform, state: Estimate, period: Period, left: Estimate | None
) -> tuple[Floats, float, str]:
    """The derivatives [round, population, 5], their relative error, and its likeliest cause."""
    rounds = transform.propagator.case.rounds
    # With r = −log(λ_T)/M, d ln(lifetime) is d log λ_T over M·(e^r − 1).
    rate = math.exp(period.log_decay) / rounds
    log_unit = period.log_decay + (math.log(math.expm1(rate) / rate) if rate > 1e-17 else 0.0)
    prospects = find_prospects(transform, state, left)
    sweep = Sweep(transform.propagator, prospects, log_unit)
    sweep.run(state.vector)
    if sweep.underflow > 1:
        return np.full_like(sweep.by_round, math.nan), math.inf, _UNDERFLOW

    def groups(sums: Floats) -> Floats:
        return np.array([sums[:, :4].max(), sums[:, 4].sum()])

    gross, level = groups(sweep.gross), groups(sweep.level)
    sizes = np.maximum(groups(np.abs(sweep.by_round).sum(axis=0)), _LEAST_NET_SHARE * gross)
    of_vectors = min(2 * state.error + prospects.error + sweep.underflow, 1e100)
    bounds = of_vectors * gross + 4 * EPSILON * level
    error = float(np.max(bounds[sizes > 0] / sizes[sizes > 0], initial=of_vectors))
    if not (error < 1e100 and np.isfinite(sizes).all()):
        error = math.inf
    causes = {_UNSURE_STATE: state.error, _UNDERFLOW: sweep.underflow, _CANCELLATION: error / 1e3}
    return sweep.by_round, error, max(causes, key=causes.__getitem__)


def _by_table_row(case: Case, by_payoff: Floats) -> dict[str, Array]:
    """The derivatives by the table's own entries, each of which acts on many rounds."""
    table = case.season.table
    if table is None or table.sampled:
        return {}
    row, remainder = np.divmod(np.arange(case.rounds) * len(table), case.rounds)
    onward = remainder[:, None] / case.rounds * (case.season.interpolate == "linear")
    by_row = np.zeros((len(table), len(PAYOFF_NAMES)))
    np.add.at(by_row, row, (1 - onward) * by_payoff)
    np.add.at(by_row, (row + 1) % len(table), onward * by_payoff)
    labels = np.array(table.labels or range(1, len(table) + 1))
    return {
        "table_row": Array(labels, ("table_row",), "", "row of the season's table"),
        "sensitivity_by_row": Array(
            by_row, ("table_row", "payoff"), "1", "d ln(lifetime) / d payoff in this row"
        ),
    }
