"""The probability current: the net flow, in one round, across each face between two states."""

import numpy as np

from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime.parallel import Floats


def current(case: Case, m: int, rows: range, density: Floats) -> tuple[Floats, Floats]:
    """The flows i → i+1 and j → j+1 in round `m`, for `rows` of the full grid.

    `density` covers all columns, and one more row on either side of `rows`. A step of both
    populations at once counts half along each of its two paths.
    """
    x = np.clip(np.arange(rows.start - 1, rows.stop + 1) / case.size_a, 0, 1)
    y = np.arange(case.size_b + 1) / case.size_b
    rule, (a, b) = case.update_rule, case.payoffs(np.array([m]))[0]
    up_a, down_a = rule.steps(x[:, None], *rule.weights(a, y))
    up_b, down_b = rule.steps(y, *rule.weights(b, x)[:, :, None])
    across_rows = _net_flow(density, up_a, down_a, up_b, down_b)
    across_columns = _net_flow(density.T, up_b.T, down_b.T, up_a.T, down_a.T).T
    return across_rows[1:-1], across_columns[1:-1]


def _net_flow(density: Floats, up: Floats, down: Floats, right: Floats, left: Floats) -> Floats:
    """Along axis 0; `right` and `left` are the chances of stepping along axis 1 as well."""

    def crossing(moving: Floats) -> Floats:
        flow = moving * (1 - (right + left) / 2)
        flow[:, 1:] += (moving * right)[:, :-1] / 2
        flow[:, :-1] += (moving * left)[:, 1:] / 2
        return flow

    net = crossing(density * up)
    net[:-1] -= crossing(density * down)[1:]
    return net
