"""Both engines against the dense reference, on however many ranks run this."""

import dense
import numpy as np
from numpy.testing import assert_allclose

from hpc_floquet.engines.choice import engine_for
from hpc_floquet.engines.stencil import tuning
from hpc_floquet.engines.stencil.engine import StencilEngine
from hpc_floquet.processes.two_populations.case import Case
from hpc_floquet.runtime.parallel import communicator, sum_over_ranks

RULES = ("moran", "moran-exp", "fermi", "local")


def random_case(rng, rule, mutation):
    return Case(
        rng.integers(2, 15, 2).tolist(),
        rng.uniform(0, 0.3 if rule in ("moran", "local") else 6),
        a=rng.uniform(-1, 1, (2, 2)),
        b=rng.uniform(-1, 1, (2, 2)),
        rule=rule,
        mutation=mutation,
        rounds=int(rng.integers(1, 9)),
        waves=[{"payoffs": ["a12", "b11"], "amplitude": 0.7, "phase": 0.1}],
    )


def check(engine, rng):
    case, grid = engine.case, engine.grid
    first = int(rng.integers(0, 12))
    rounds = range(first, first + int(rng.integers(1, 24)))
    # Entries that span many decades show any loss of relative accuracy.
    whole = 10 ** rng.uniform(-30, 0, (len(grid.all_rows), len(grid.spans[1])))
    own = slice(grid.rows.start - grid.all_rows.start, grid.rows.stop - grid.all_rows.start)
    x, y = np.meshgrid(grid.all_rows, grid.spans[1], indexing="ij")
    moments = np.array([np.ones(x.size), x.ravel() / case.size_a, y.ravel() / case.size_b])
    steps = [dense.round_matrix(case, m, grid.absorbing) for m in rounds]
    exits = [
        dense.exit_matrix(case, m) if grid.absorbing else np.zeros((8, x.size)) for m in rounds
    ]

    state, tally = whole.ravel(), []
    for step, leaving in zip(steps, exits, strict=True):
        tally.append([*leaving @ state, *moments @ state])
        state = step @ state
    summed = [[*np.sum(tally, axis=0)[:8], 0, 0, 0]]
    for record, expected in (True, tally), (False, summed):
        block = whole[own].copy()
        found = sum_over_ranks(grid.comm, engine.forward(block, rounds, record))
        assert_allclose(block, state.reshape(whole.shape)[own], rtol=1e-12)
        assert_allclose(found, expected, rtol=1e-12)

    for edge in 0.0, 1e-3:
        value = whole.ravel()
        for step, leaving in zip(steps[::-1], exits[::-1], strict=True):
            value = step.T @ value + edge * leaving.sum(axis=0)
        block = whole[own].copy()
        engine.transposed(block, rounds, edge)
        assert_allclose(block, value.reshape(whole.shape)[own], rtol=1e-12)
    engine.close()


def check_rule(name, rule, seed=0):
    rng = np.random.default_rng([seed, RULES.index(rule)])
    for mutation, absorbing in [(0, True)] * 3 + [(0, False), (0.02, False), (0.8, False)]:
        case = random_case(rng, rule, mutation)
        grid = case.grid(communicator(), whole=not absorbing)
        check(engine_for(case, name)(case, grid), rng)


def check_halo_depths_and_chunked_tables():
    rng = np.random.default_rng(5)
    kept = tuning.WHOLE_TABLE_BYTES, tuning.CHUNK_TABLE_BYTES
    try:
        for whole_bytes in kept[0], 0:
            tuning.WHOLE_TABLE_BYTES, tuning.CHUNK_TABLE_BYTES = whole_bytes, 2000
            for depth in 1, 2, 3, 7:
                for absorbing in True, False:
                    case = random_case(rng, "moran", 0)
                    grid = case.grid(communicator(), whole=not absorbing)
                    check(StencilEngine(case, grid, depth=depth), rng)
    finally:
        tuning.WHOLE_TABLE_BYTES, tuning.CHUNK_TABLE_BYTES = kept


def check_all():
    for name in "stencil", "assembled":
        for rule in RULES:
            check_rule(name, rule, seed=1)
    check_halo_depths_and_chunked_tables()
