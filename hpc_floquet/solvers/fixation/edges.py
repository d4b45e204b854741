# mypy: ignore-errors
"""Fixation from the four edges, where one population is fixed and the other is a chain of its own.

An edge is small enough for its period matrix to be built and eliminated, which is accurate
whatever wells the seasons dig there.
"""

import numpy as np

from hpc_floquet.engines.propagator import Propagator
from hpc_floquet.engines.stencil.simd import flush_subnormals, restore_mode
from hpc_floquet.linalg.elimination import SmallChain
from hpc_floquet.processes.product_form import step_chances
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime.compiled import compiled
from hpc_floquet.runtime.grid import share_of
from hpc_floquet.runtime.parallel import Floats

# Rates are tabulated for this many states and rounds at a time, which stay in the cache.
_TABLE_ENTRIES = 16_384


def edge_bytes(case: Case) -> int:
    """What the rank that eliminates holds: the longest edge's matrix in pieces, whole, factored."""
    return 3 * 8 * (max(case.size_a, case.size_b) + 3) ** 2


def solve_edges(propagator: Propagator, start_round: int) -> tuple[Floats, Floats]:
    """Collective. Blocks [corner] of the chance of that corner and of E[time; that corner].

    Both are zero in the interior.
    """
    grid = propagator.grid
    chances, times = both = np.zeros((2, 4, *grid.shape))
    # As a view [kind, end of i, end of j, i, j].
    by_ends = both.reshape(2, 2, 2, *grid.shape)
    for end in (0, 1):
        along_i = _solve_edge(propagator, 0, end, start_round)
        by_ends[:, :, end, :, -end] = along_i[..., grid.rows.start : grid.rows.stop]
        along_j = _solve_edge(propagator, 1, end, start_round)
        if end * grid.sizes[0] in grid.rows:
            by_ends[:, end, :, -end, :] = along_j
    return chances, times


def _solve_edge(propagator: Propagator, population: int, other: int, start_round: int) -> Floats:
    """[chance or time, end, count] for a population whose opponents are fixed at share `other`."""
    case, comm = propagator.case, propagator.grid.comm
    size = (case.size_a, case.size_b)[population]
    starts = share_of(range(1, size), comm.size, comm.rank)
    arrivals, clocks = np.eye(len(starts), size + 1, starts.start), np.zeros((len(starts), 2))
    shares, rule = np.arange(size + 1) / size, case.update_rule
    chunk = max(16, _TABLE_ENTRIES // size)
    for first in range(0, case.rounds, chunk):
        propagator.charge(0)  # Costs no period, but heeds a request to stop.
        if propagator.progress is not None:
            propagator.progress.note(f"edge {2 * other + population + 1} of 4, round {first:,}")
        rounds = start_round + np.arange(first, min(first + chunk, case.rounds))
        weights = rule.weights(case.payoffs(rounds)[:, population], np.array([float(other)]))
        down, _, up = step_chances(shares, weights[:, 0], weights[:, 1], rule.step)
        _play(arrivals, clocks, up, 1 - (up + down), down, first)

    pieces = comm.gather((arrivals, clocks))
    answers = None
    if pieces is not None:
        arrivals, clocks = (np.concatenate(part) for part in zip(*pieces, strict=True))
        answers = _eliminate(arrivals, clocks, case.rounds)
    shared: Floats = comm.bcast(answers)
    return shared


def _eliminate(arrivals: Floats, clocks: Floats, rounds: int) -> Floats:
    flows = arrivals[:, 1:-1]
    chain = SmallChain(flows, arrivals[:, 0] + arrivals[:, -1])
    chances, times = answers = np.zeros((2, 2, arrivals.shape[1]))
    for end in (0, 1):
        chances[end, -end] = 1.0
        chances[end, 1:-1] = inner = chain.total(arrivals[:, -end])
        with np.errstate(invalid="ignore", over="ignore"):
            times[end, 1:-1] = chain.total(clocks[:, end] + rounds * (flows @ inner))
    return answers


@compiled
def _play(
    arrivals: Floats, clocks: Floats, up: Floats, stay: Floats, down: Floats, played: int
) -> None:
    """Carry each row forward, and add to `clocks` the mass that reaches an end times its time."""
    mode = flush_subnormals()
    last = arrivals.shape[1] - 1
    inner = np.empty(last - 1)
    for start in range(len(arrivals)):
        mass = arrivals[start]
        below, here, above = mass[:-2], mass[1:-1], mass[2:]
        for m in range(len(up)):
            rising, staying, falling = up[m, :-2], stay[m, 1:-1], down[m, 2:]
            for k in range(len(inner)):
                inner[k] = rising[k] * below[k] + staying[k] * here[k] + falling[k] * above[k]
            lost, won = down[m, 1] * mass[1], up[m, last - 1] * mass[last - 1]
            mass[0] += lost
            mass[last] += won
            clocks[start, 0] += (played + m + 1) * lost
            clocks[start, 1] += (played + m + 1) * won
            for k in range(len(inner)):
                here[k] = inner[k]
    restore_mode(mode)
