"""The arrays of a Floquet result, with their axes and units."""

import numpy as np

from hpc_floquet.engines.engine import EXITS
from hpc_floquet.engines.halo import fetch_rows
from hpc_floquet.linalg.spectrum import Spectrum
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.results.arrays import Array, full_rows
from hpc_floquet.runtime.grid import Grid
from hpc_floquet.runtime.parallel import Floats
from hpc_floquet.solvers.floquet.current import current
from hpc_floquet.solvers.floquet.keys import absorbed_by_round
from hpc_floquet.solvers.floquet.period import Period

_STATE = ("i", "j")
_BY_PHASE = ("phase", *_STATE)
_ROUND = ("round",)


def period_arrays(case: Case, grid: Grid, period: Period) -> dict[str, Array]:
    """Collective."""
    stops, log_survival = np.array(period.snapshot_rounds), period.log_survival[:-1]
    current_x, current_y = _currents(case, grid, period)
    arrays = {
        "density": Array(period.snapshots[0].copy(), _STATE, "1", "Floquet state d(0), with sum 1"),
        "phase": Array(stops / case.rounds, ("phase",), "periods", "phase of the snapshot"),
        "snapshot_round": Array(stops, ("phase",), "rounds", "round that follows the snapshot"),
        "snapshots": Array(period.snapshots, _BY_PHASE, "1", "Floquet state d(t), with sum 1"),
        "current_x": Array(current_x, _BY_PHASE, "1/round", "net flow from i to i + 1"),
        "current_y": Array(current_y, _BY_PHASE, "1/round", "net flow from j to j + 1"),
        "round": Array(np.arange(case.rounds), _ROUND, "rounds", "round of the period"),
        "mean_x_by_round": Array(period.means[:, 0], _ROUND, "1", "mean of x before the round"),
        "mean_y_by_round": Array(period.means[:, 1], _ROUND, "1", "mean of y before the round"),
        "survival": Array(np.exp(log_survival), _ROUND, "1", "mass of d(0) left before the round"),
        "log_survival": Array(log_survival, _ROUND, "1", "natural logarithm of the survival"),
        "exit": Array(np.array(EXITS), ("exit",), "1", "edge or corner of the boundary"),
    }
    by_exit = ("round", "exit")
    return arrays | {
        "absorbed": Array(absorbed_by_round(period), by_exit, "1", "mass of d(0) absorbed"),
        "escape_rate": Array(
            period.escape_rate, by_exit, "1/round", "chance of absorption, given survival so far"
        ),
    }


def left_array(grid: Grid, left: Floats, density: Floats) -> Array:
    """Collective. `density` has sum 1."""
    left = left / grid.max(left)
    # Where the overlap underflows, the scaled vector would overflow.
    left /= max(grid.sum(left * density), 1e-300)
    return Array(left, _STATE, "1", "chance of long survival from this start, relative to d(0)")


def mode_arrays(spectrum: Spectrum) -> dict[str, Array]:
    modes, ratios = spectrum.modes[: spectrum.reported], spectrum.ratios[: spectrum.reported]
    axes = ("mode", *_STATE)
    return {
        "mode_real": Array(modes.real, axes, "1", "real part of the mode"),
        "mode_imag": Array(modes.imag, axes, "1", "imaginary part of the mode"),
        "relative_multiplier_real": Array(ratios.real, axes[:1], "1", "Re multiplier/lambda_T"),
        "relative_multiplier_imag": Array(ratios.imag, axes[:1], "1", "Im multiplier/lambda_T"),
    }


def _currents(case: Case, grid: Grid, period: Period) -> Floats:
    rows = full_rows(grid, grid.comm.rank)
    flows = np.empty((2, len(period.snapshots), len(rows), grid.size_b + 1))
    for k, (m, snapshot) in enumerate(zip(period.snapshot_rounds, period.snapshots, strict=True)):
        density = fetch_rows(grid, snapshot, range(rows.start - 1, rows.stop + 1))
        density = np.pad(density, [(0, 0), (grid.columns.start,) * 2])
        flows[0, k], flows[1, k] = current(case, m, rows, density)
    return flows
