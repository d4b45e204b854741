"""Compiled loops that write a row block of a round matrix in CSR form.

Rows and columns of the grid are counted from its first state. A block owns the grid rows `first`
to `first + count − 1` out of `total`. Its matrix rows have two parts, as in PETSc: the *own*
columns, numbered within the block, and the *foreign* ones, numbered globally.

`x` and `weights_b` cover the block with one more row on each side; `y` and `weights_a` cover the
columns. `rule` is (mutation, gain, divides), for the one form given in `model.rules`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_floquet.runtime.compiled import compiled, inlined
from hpc_floquet.runtime.parallel import Floats

RuleTerms = tuple[float, float, bool]
Indices = NDArray[Any]

# The place in EXITS by [i is inside, 0 or N][j is inside, 0 or N].
_EXIT_AT = ((-1, 2, 3), (0, 4, 5), (1, 6, 7))


@compiled
def write_pattern(
    place: tuple[int, int, int], width: int, own: bool, starts: Indices, columns: Indices
) -> None:
    """The row starts and the column numbers of the own or the foreign part."""
    first, count, total = place
    origin = first if own else 0
    at = starts[0] = 0
    for row in range(first, first + count):
        for j in range(width):
            for source in range(max(row - 1, 0), min(row + 2, total)):
                if (first <= source < first + count) == own:
                    for source_j in range(max(j - 1, 0), min(j + 2, width)):
                        columns[at] = (source - origin) * width + source_j
                        at += 1
            starts[(row - first) * width + j + 1] = at


@inlined
def _steps(z: float, first: float, second: float, rule: RuleTerms) -> tuple[float, float, float]:
    """The chances (up, stay, down)."""
    mutation, gain, divides = rule
    mixing = gain * z * (1 - z)
    if divides:
        mixing /= z * first + (1 - z) * second
    up = mutation * (1 - z) + mixing * first
    down = mutation * z + mixing * second
    return up, 1 - up - down, down


@compiled
def write_entries(
    place: tuple[int, int, int],
    rule: RuleTerms,
    x: Floats,
    y: Floats,
    weights_a: Floats,
    weights_b: Floats,
    own: Floats,
    foreign: Floats,
) -> None:
    """The values of both parts, in the order of `write_pattern`."""
    first, count, total = place
    width = len(y)
    # For the last three grid rows: A's (up, stay, down) and then B's.
    chances = np.empty((3, 6, width))
    own_at = foreign_at = 0
    for padded in range(count + 2):
        _row_chances(chances[padded % 3], rule, x[padded], y, weights_a, *_pair(weights_b, padded))
        row = padded - 2
        if 0 < row < count - 1 and width > 1:
            _write_inner_row(
                own[own_at:], chances[row % 3], chances[(row + 1) % 3], chances[(row + 2) % 3]
            )
            own_at += 3 * (3 * width - 2)
        elif row >= 0:
            for j in range(width):
                for step in range(max(0, 1 - first - row), min(3, total + 1 - first - row)):
                    slot = (row + step) % 3
                    for step_j in range(max(0, 1 - j), min(3, width + 1 - j)):
                        source = j + step_j - 1
                        entry = chances[slot, step, source] * chances[slot, 3 + step_j, source]
                        if 0 <= row + step - 1 < count:
                            own[own_at] = entry
                            own_at += 1
                        else:
                            foreign[foreign_at] = entry
                            foreign_at += 1


@inlined
def _pair(weights: Floats, at: int) -> tuple[float, float]:
    return weights[0, at], weights[1, at]


@inlined
def _row_chances(
    out: Floats, rule: RuleTerms, x: float, y: Floats, weights_a: Floats, b1: float, b2: float
) -> None:
    # Two loops, because the compiler vectorises only those that touch few arrays.
    for j in range(len(y)):
        out[0, j], out[1, j], out[2, j] = _steps(x, weights_a[0, j], weights_a[1, j], rule)
    for j in range(len(y)):
        out[3, j], out[4, j], out[5, j] = _steps(y[j], b1, b2, rule)


@inlined
def _write_inner_row(out: Floats, before: Floats, level: Floats, after: Floats) -> None:
    """A grid row whose three source rows are all in the block."""
    last = before.shape[1] - 1
    end = 9 * last - 3
    for t in range(2):
        out[t] = before[0, t] * before[4 + t, t]
        out[2 + t] = level[1, t] * level[4 + t, t]
        out[4 + t] = after[2, t] * after[4 + t, t]
        source = last - 1 + t
        out[end + t] = before[0, source] * before[3 + t, source]
        out[end + 2 + t] = level[1, source] * level[3 + t, source]
        out[end + 4 + t] = after[2, source] * after[3 + t, source]
    for j in range(last - 1):
        for t in range(3):
            # Unsigned indices spare the test for negative ones.
            at, near = np.uint64(9 * j + 6 + t), np.uint64(j + t)
            out[at] = before[0, near] * before[3 + t, near]
            out[at + np.uint64(3)] = level[1, near] * level[3 + t, near]
            out[at + np.uint64(6)] = after[2, near] * after[3 + t, near]


@compiled
def cross_boundary(
    place: tuple[int, int, int],
    rule: RuleTerms,
    x: Floats,
    y: Floats,
    weights_a: Floats,
    weights_b: Floats,
    state: Floats,
    exits: Floats,
    edge: float,
) -> None:
    """The moves that leave an absorbing grid, which the matrix lacks.

    If `edge` is zero, add to `exits` the mass that `state` loses. Otherwise add to `state` each
    cell's chance of leaving, times `edge`.
    """
    first, count, total = place
    width = len(y)
    for row in range(count):
        sides_i = (2 * (first + row == total - 1), 0, 1 * (first + row == 0))
        outermost = sides_i[0] + sides_i[2] > 0
        for j in range(0, width, 1 if outermost else max(width - 1, 1)):
            sides_j = (2 * (j == width - 1), 0, 1 * (j == 0))
            steps_a = _steps(x[row + 1], weights_a[0, j], weights_a[1, j], rule)
            steps_b = _steps(y[j], weights_b[0, row + 1], weights_b[1, row + 1], rule)
            cell = row * width + j
            amount = edge if edge else state[cell].real
            for s in range(3):
                for t in range(3):
                    way_out = _EXIT_AT[sides_i[s]][sides_j[t]]
                    if way_out >= 0 and edge:
                        state[cell] += amount * steps_a[s] * steps_b[t]
                    elif way_out >= 0:
                        exits[way_out] += amount * steps_a[s] * steps_b[t]
