"""Many rounds at once for φ = ln(density), on the nodes of a graded lattice.

One round is φ′(n) = φ(n) + ln Σ_k T(n−k → n)·exp(φ(n−k) − φ(n)), exactly. The differences come from
an interpolant. A process with one count is a lattice of one row.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.runtime.compiled import compiled, inlined
from hpc_floquet.runtime.parallel import Floats

# The nodes on each side that a difference uses. φ is padded with as many zeros.
REACH = 3
# The stencils of an axis, [stencil, offset, node].
BELOW, ABOVE, DAMPING = range(3)
_ALONG, _MIXED = 3, 6

# One array for the rows, and one for the columns.
Pair = tuple[Floats, Floats]


@inlined
def _exp(a: float) -> float:
    """Right to 1e-9 for |a| < 1 and to 1e-5 for |a| < 4. Unlike the library's, it vectorises."""
    z = a * 0.125
    e = 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720))))))
    e *= e
    e *= e
    return e * e


@inlined
def _log(total: float) -> float:
    """Right to 1e-9 from 0.7 to 1.4."""
    z = (total - 1) / (total + 1)
    y = z * z
    return 2 * z * (1 + y * (1 / 3 + y * (1 / 5 + y * (1 / 7 + y * (1 / 9)))))


@inlined
def _differences(phi: Floats, i: int, stencils: Pair, reciprocals: Pair, out: Floats) -> None:
    """For row i: the three stencils across the rows, those along it, and the mixed difference."""
    columns, row = out.shape[1], phi[i + REACH]
    across, along = stencils
    for s in range(3):
        first, second = out[s], out[_ALONG + s]
        for j in range(columns):
            total = 0.0
            for o in range(2 * REACH + 1):
                total += across[s, o, i] * phi[i + o, j + REACH]
            first[j] = total
        for j in range(columns):
            total = 0.0
            for o in range(2 * REACH + 1):
                total += along[s, o, j] * row[j + o]
            second[j] = total
    # It matters only where both counts move often, so not on the rim.
    scale = 0.25 * reciprocals[0][i] if 0 < i < len(reciprocals[0]) - 1 else 0.0
    before, after = phi[i + REACH - 1, REACH - 1 :], phi[i + REACH + 1, REACH - 1 :]
    mixed, per_count = out[_MIXED], reciprocals[1]
    for j in range(columns):
        mixed[j] = scale * per_count[j] * (after[j + 2] - after[j] - before[j + 2] + before[j])
    mixed[0] = mixed[columns - 1] = 0.0


@inlined
def _pace(down: float, up: float, per_count: float) -> float:
    """The largest rate of the upwind and the central differences, for chances of a step."""
    return per_count * (1.6 * abs(up - down) + 2.4 * per_count * (up + down))


@inlined
def _row_change(
    inflow: Floats, per_row: float, per_column: Floats, work: Floats, change: Floats, pace: Floats
) -> None:
    """The `change` of φ in one round, from the differences in `work`. Short loops vectorise."""
    columns, tilted = len(change), work[_MIXED + 1 :]
    for s in (BELOW, ABOVE, _ALONG + BELOW, _ALONG + ABOVE):
        ratios = work[s]
        for j in range(columns):
            ratios[j] = _exp(ratios[j])
    for a in range(3):
        for j in range(columns):
            twist = (a - 1) * work[_MIXED, j]
            left = inflow[3 * a, j] * work[_ALONG + ABOVE, j] * (1 - twist)
            right = inflow[3 * a + 2, j] * work[_ALONG + BELOW, j] * (1 + twist)
            tilted[a, j] = left + inflow[3 * a + 1, j] + right
            if a == 1:
                tilted[3, j], tilted[4, j] = left / tilted[1, j], right / tilted[1, j]
    for j in range(columns):
        down, up = tilted[0, j] * work[ABOVE, j], tilted[2, j] * work[BELOW, j]
        total = down + tilted[1, j] + up
        tilted[0, j], tilted[1, j], tilted[2, j] = down / total, _log(total), up / total
    for j in range(columns):
        across = abs(tilted[2, j] - tilted[0, j]) * work[DAMPING, j]
        along = abs(tilted[4, j] - tilted[3, j]) * work[_ALONG + DAMPING, j]
        change[j] = tilted[1, j] + across + along
    for j in range(columns):
        across = _pace(tilted[0, j], tilted[2, j], per_row)
        pace[j] = across + _pace(tilted[3, j], tilted[4, j], per_column[j])


@inlined
def _tableau(rounds: float) -> Floats:
    """Three Runge–Kutta stages that agree to third order with so many Euler steps.

    For many rounds it is Heun's method, and for three it plays them one by one.
    """
    e = min(1 / rounds, 1 / 3)
    second, third = 1.5 * e * (1 - e), 0.75 * (1 - e) ** 2
    inner = 2 / 3 * (1 - 2 * e) / (1 - e)
    stages = [[1 / 3, 0.0, 0.0], [2 / 3 - inner, inner, 0.0], [1 - second - third, second, third]]
    return rounds * np.array(stages)


@inlined
def _log_loss(phi: Floats, outflow: Floats, rim: NDArray[np.int64]) -> float:
    highest, total = -np.inf, 0.0
    for k in range(len(rim)):
        highest = max(highest, phi[rim[k, 0], rim[k, 1]])
    for k in range(len(rim)):
        total += outflow[k] * math.exp(phi[rim[k, 0], rim[k, 1]] - highest)
    return highest + math.log(total)


@compiled
def play(
    phi: Floats,
    inflow: Floats,
    outflow: Floats,
    rim: NDArray[np.int64],
    stencils: Pair,
    reciprocals: Pair,
    rounds: float,
    log_losses: Floats,
) -> float:
    """Carry `phi` through `rounds`, in steps between which `log_losses` is filled in.

    `inflow[row, move, column]` is the chance of the move that leads to a node, and `outflow` that
    of leaving from the nodes `rim`, times their weight. `reciprocals` are those of the nodes'
    widths. Returns the largest pace: a step is stable if it is under about 2.5 over that.
    """
    rows, columns, steps = inflow.shape[0], inflow.shape[2], len(log_losses) - 1
    work, changes = np.zeros((_MIXED + 6, columns)), np.zeros((3, rows, columns))
    pace, stage, tableau = np.zeros((rows, columns)), phi.copy(), _tableau(rounds / steps)
    log_losses[0] = _log_loss(phi, outflow, rim)
    for step in range(steps):
        for s in range(3):
            for i in range(rows):
                _differences(stage, i, stencils, reciprocals, work)
                _row_change(
                    inflow[i], reciprocals[0][i], reciprocals[1], work, changes[s, i], pace[i]
                )
            a, b, c = tableau[s]
            for i in range(rows):
                old, new = phi[i + REACH, REACH:], stage[i + REACH, REACH:]
                first, second, third = changes[0, i], changes[1, i], changes[2, i]
                for j in range(columns):
                    new[j] = old[j] + a * first[j] + b * second[j] + c * third[j]
        for i in range(len(phi)):
            for j in range(phi.shape[1]):
                phi[i, j] = stage[i, j]
        log_losses[step + 1] = _log_loss(phi, outflow, rim)
    return float(pace.max())
