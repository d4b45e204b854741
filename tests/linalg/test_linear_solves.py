"""Recycling GMRES and the deflated solve, on small matrices whose inverse is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_matrices import STATES, drifting_walk, propagator

from hpc_floquet.linalg.deflated import DeflatedSolver
from hpc_floquet.linalg.recycling import RecyclingSolver

ONES = np.ones((STATES, 1))
# The inverse of I − A has the diagonal 1/(1 − VALUES).
VALUES = np.resize([0.999, 0.9, 0.5, -0.7], (STATES, 1))


def diagonal_solver(capacity, values=VALUES):
    products = []

    def operator(block):
        products.append(block)
        return values * block

    return RecyclingSolver(propagator().grid, operator, capacity), products


@pytest.mark.parametrize("capacity", [0, 1, 3, 20])
def test_a_cycle_is_right_in_every_state_whatever_is_kept(capacity):
    solver, products = diagonal_solver(capacity)
    scale = np.logspace(0, -250, STATES)[:, None]
    for source in scale * np.random.default_rng(capacity).uniform(1, 2, (4, STATES, 1)):
        assert_allclose(solver.correction(source, scale, 1e-11), source / (1 - VALUES), rtol=1e-9)
    # There are four eigenvalues, so a cycle from nothing takes four steps.
    assert capacity or len(products) <= 4 * 6


def test_a_source_in_the_kept_span_costs_no_step_until_that_is_forgotten():
    # The projection rounds by the square of the condition number, which must stay below the target.
    values = np.minimum(VALUES, 0.97)
    solver, products = diagonal_solver(20, values)

    def steps_for(source):
        products.clear()
        assert_allclose(solver.correction(source, ONES, 1e-9), source / (1 - values), rtol=1e-8)
        return len(products)

    first = steps_for(ONES)
    assert steps_for(2 + values**2) == 0 < first
    solver.forget()
    assert steps_for(ONES) == first


def test_a_failure_of_the_operator_comes_out_as_itself():
    solver = RecyclingSolver(propagator().grid, lambda block: 1 / 0, 4)
    with pytest.raises(ZeroDivisionError):
        solver.correction(ONES, ONES, 1e-9)


def plain_solver(matrix, **options):
    return DeflatedSolver(propagator(), lambda z: matrix @ z, lambda z, image: image, 20, **options)


def test_the_series_ends_with_the_first_term_that_doubles_nothing():
    # Each term moves one state on, until the last has left the grid.
    series = plain_solver(0.5 * np.eye(STATES, k=-1)).series(np.eye(STATES, 1))
    assert series.terms == STATES + 1
    assert_allclose(series.total.ravel(), 0.5 ** np.arange(STATES), rtol=1e-15)


@pytest.mark.parametrize("ratio", [1.5, 1e4])
def test_the_gamblers_ruin_is_within_its_error_in_every_state(ratio):
    matrix = drifting_walk(ratio)[0].T
    # u is the chance to leave at the bottom, against the drift.
    source, odds, k = matrix[1, 0] * np.eye(STATES, 1), ratio**-2, np.arange(1, STATES + 1)
    exact = (odds**k - odds ** (STATES + 1)) / (1 - odds ** (STATES + 1))
    solver = plain_solver(matrix, rounding=2e-16)
    found = solver.solve(source, solver.series(source), 1e-10)
    assert np.abs(found.values.ravel() / exact - 1).max() <= found.error <= 1e-10


def test_deflation_removes_a_mode_that_never_decays():
    # The eigenvalues are 1, for the constant vector, and otherwise 0.6.
    matrix = 0.6 * np.eye(STATES) + 0.4 / STATES
    solver = DeflatedSolver(propagator(), lambda z: matrix @ z, lambda z, Az: Az - z.mean(), 20)
    source = np.linspace(1, 2, STATES)[:, None]
    found = solver.solve(source, solver.series(source), 1e-12)
    assert_allclose(found.values, source.mean() + (source - source.mean()) / 0.4, rtol=1e-11)


def test_the_error_counts_rounding_that_no_residual_shows():
    solver = plain_solver(0.5 * np.eye(STATES), rounding=1e-6)
    found = solver.solve(ONES, solver.series(ONES), 1e-12)
    assert_allclose(found.values, 2, rtol=1e-12)
    assert found.error > 1e-6
