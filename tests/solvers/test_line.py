"""A constant process with one count: `solve` and `fixation` by elimination."""

import math

import dense_process
import end_draws
import numpy as np
import pytest
import references
from scipy.special import gammaln, logsumexp

import hpc_floquet as hf

SEASONS = [
    {"name": "wet", "a12": 3, "to": {"dry": 0.2}},
    {"name": "dry", "a12": 0.5, "to": {"wet": 0.7}},
]


def moran(size, fitness):
    """A mutant of constant relative fitness."""
    return hf.Case(size, 1, a=[[fitness, fitness], [1, 1]], single=True)


@pytest.mark.parametrize(("size", "fitness"), [(665, 0.5), (20_000, 0.5), (20_000, 1.0001)])
def test_morans_formula(size, fitness):
    result = hf.fixation(moran(size, fitness), start=1)
    log_chance = -logsumexp(-np.arange(size) * math.log(fitness))
    assert result.log10_end_probabilities["s1"] * math.log(10) == pytest.approx(log_chance, 1e-12)
    assert result.end_probabilities["s1"] == pytest.approx(math.exp(log_chance), rel=1e-9, abs=0)
    assert f"e{math.floor(log_chance / math.log(10)):+03d}" in result.summary() or fitness > 1
    # A lone mutant takes as long to win as a lone resident does (Taylor, Iwasa and Nowak 2006).
    assert result.time_to_end_given["s1"] == pytest.approx(result.time_given_map[1, -2], rel=1e-9)


def test_the_neutral_game():
    size = 20_000
    state, fates = hf.solve(moran(size, 1)), hf.fixation(moran(size, 1), start="floquet")
    assert state.periods_applied == fates.periods_applied == 0
    assert state.lifetime == pytest.approx(size**2 / 2, rel=state.lifetime_error)
    np.testing.assert_allclose(state.density[1:-1], 1 / (size - 1), rtol=state.density_error)
    assert fates.time_given_map[0, 1] == pytest.approx(size * (size - 1), rel=fates.time_error)
    for percent, time in fates.end_time_quantiles.items():
        assert time == math.ceil(math.log1p(-int(percent) / 100) / math.log1p(-2 / size**2))


@pytest.mark.parametrize("size", [500, 30_000])
def test_an_epidemic_that_outlasts_a_double(size):
    model = references.case("events-sis-short").replace(N=size, R0=3)
    # The mean time from one case is the sum of (3/N)^(k−1)·(N−1)!/((N−k)!·k).
    k = np.arange(1, size + 1)
    terms = (k - 1) * math.log(3 / size) + gammaln(size) - gammaln(size - k + 1) - np.log(k)
    state, fates = hf.solve(model), hf.fixation(model, start={"I": 1})
    assert fates.log10_time_to_end == pytest.approx(logsumexp(terms) / math.log(10), abs=1e-9)
    # An outbreak escapes early extinction with a chance of about 2/3, which those few steps decide.
    k = k[:100]
    escapes = 1 / np.cumprod([1, *(size / (3 * (size - k)))]).sum()
    assert state.log10_lifetime + math.log10(escapes) == pytest.approx(
        fates.log10_time_to_end, abs=1e-9
    )
    assert (fates.time_to_end is None) == (state.lifetime is None) == (size > 500)
    wanted = state.lifetime and pytest.approx(state.lifetime * math.log(escapes / 0.05), rel=1e-9)
    assert fates.end_time_quantiles["95"] == wanted
    assert (fates.quantile_reason is None) == (size == 500)
    assert 0 < fates.end_time_quantiles["5"] < 0.06


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5])
def test_a_random_state(seed):
    assert end_draws.judge_state(seed)[0].engine == "elimination"


@pytest.mark.parametrize("mutation", [0, 0.01])
def test_a_state_under_random_seasons(mutation):
    case = hf.Case(
        12, 0.3, a=[[1, 2], [2, 1]], single=True, mutation=mutation, environments=SEASONS
    )
    result, (multipliers, density) = hf.solve(case), dense_process.floquet_state(case)
    assert result.engine == "elimination"
    assert result.lambda_T == pytest.approx(multipliers[0].real, rel=1e-13)
    np.testing.assert_allclose(result.density, density, rtol=1e-10)


def test_twin_wells_are_not_weighed():
    # Two mirrored wells, each of which leaks far more to its own end than to the other.
    force = "2 * where(n < 10, 1, where(n < 40, -1, where(n == 40, 0, where(n <= 70, 1, -1))))"
    events = [
        {"name": "up", "change": {"n": 1}, "rate": f"exp({force})"},
        {"name": "down", "change": {"n": -1}, "rate": f"exp(-{force})"},
    ]
    model = hf.Model(counts={"n": 80}, events=events, ends={"out": "n == 0 or n == 80"})
    with pytest.raises(hf.NotConvergedError, match="nearly equal in lifetime"):
        hf.solve(model)


def test_a_line_that_cannot_go_back_is_left_to_the_refiners():
    events = [{"name": "death", "change": {"n": -1}, "rate": "n"}]
    result = hf.solve(hf.Model(counts={"n": 6}, events=events, ends={"gone": "n == 0"}))
    assert result.engine != "elimination"
    assert result.lifetime == pytest.approx(1, rel=1e-9)


@pytest.mark.slow
def test_on_three_ranks(launch):
    launch.script(
        """
        import numpy as np
        from mpi4py import MPI
        import hpc_floquet as hf
        from test_line import SEASONS, moran

        game = hf.Case(9, 0.3, a=[[1, 2], [2, 1]], single=True, environments=SEASONS)
        for case in moran(2, 2), game, hf.Case.paper(N=(3, 5), M=4):
            for function, name, options in (
                (hf.solve, "density", {}),
                (hf.fixation, "probability_by_round", {"start": "floquet", "start_round": 2}),
                (hf.evolve, "variances_by_time", {"start": "floquet", "duration": 3}),
            ):
                together = function(case, **options)
                if MPI.COMM_WORLD.rank == 0:
                    alone = function(case, comm=MPI.COMM_SELF, **options)
                    np.testing.assert_allclose(getattr(together, name), getattr(alone, name), 1e-9)
                    key = "end_time_quantiles"
                    assert together.values.get(key) == alone.values.get(key)
        """,
        ranks=3,
    )
