"""`evolve` against a dense reference, closed forms and the Floquet multiplier."""

import math
from decimal import Decimal

import decimal_game
import dense
import dense_fixation
import fixation_draws
import numpy as np
import pytest

import hpc_floquet as hf


@pytest.mark.parametrize("seed", range(12))
def test_random_case_matches_the_dense_process(seed):
    case = fixation_draws.draw_case(seed, largest=7).replace(mutation=0.05 * (seed % 4 == 1))
    random = np.random.default_rng(seed)
    start = tuple(int(random.integers(0, size + 1)) for size in (case.size_a, case.size_b))
    engine = ("stencil", "assembled")[seed % 2]
    result = hf.evolve(case, start=start, duration=31, start_round=seed, snapshots=2, engine=engine)
    assert result.snapshot_time.tolist() == [16, 31]
    for elapsed, picture in zip(result.snapshot_time, result.snapshots, strict=True):
        wanted = dense_fixation.distribution(case, start, elapsed, seed).astype(float)
        np.testing.assert_allclose(picture, wanted, rtol=1e-11, atol=1e-280)
    survivors = wanted if case.mutation else np.pad(wanted[1:-1, 1:-1], 1)
    assert result.survival == pytest.approx(survivors.sum(), rel=1e-11, abs=0)
    if survivors.any():
        np.testing.assert_allclose(result.density, survivors / survivors.sum(), rtol=1e-11)
        shares = np.arange(case.size_b + 1) / case.size_b
        assert result.mean_y == pytest.approx(result.density.sum(axis=0) @ shares, abs=1e-13)
    else:
        assert result.mean_x is result.mean_y is result.log_survival is None


def test_survival_decays_at_lambda_far_past_underflow():
    case = hf.Case.paper(N=6, M=60)
    exact = dense.floquet(case)
    result = hf.evolve(case, start=(2, 3), duration=60 * 1000)
    assert result.survival is None
    assert result.log_survival < -2000
    np.testing.assert_allclose(np.diff(result.log_survival_by_time[50:]), exact.log_lambda_T, 1e-10)
    np.testing.assert_allclose(result.density, exact.density, rtol=1e-10)
    chances = dense_fixation.fixation(case).probability_map[:, 2, 3].astype(float)
    np.testing.assert_allclose(list(result.corner_probabilities.values()), chances, rtol=1e-11)
    assert "e-" in result.summary()


def test_mass_on_an_edge_moves_on_after_the_survivors_are_gone():
    case = hf.Case((2, 30), 0, game="paper")
    result = hf.evolve(case, start=(1, 10), duration=1000, snapshots=1)
    assert result.log_survival < -600
    wanted = dense_fixation.distribution(case, (1, 10), 1000).astype(float)
    np.testing.assert_allclose(result.distribution[::2], wanted[::2], rtol=1e-10)


def test_a_tiny_absorbed_mass_is_right():
    size = 100
    result = hf.evolve(hf.Case(size, 0, game="paper"), start=(50, 50), duration=50)
    straight_to_an_edge = math.prod(i * (size - i) / size**2 for i in range(1, 51))
    assert result.absorbed == pytest.approx(4 * straight_to_an_edge, rel=1e-11, abs=0)
    assert result.log_survival == -result.absorbed
    assert not result.absorbed_by_time[:-1].any()


@pytest.mark.parametrize("seed", range(12))
def test_a_chance_near_underflow_has_only_its_digits(seed):
    random = np.random.default_rng(seed)
    size, duration, game = int(random.integers(2, 5)), int(random.integers(3, 9)), [[0, 0], [1, 1]]
    w, rule = random.uniform(660, 740) / (size - 1), ("fermi", "moran-exp")[seed % 2]
    case = hf.Case((size, 2), w, a=game, b=game, rule=rule)
    step = np.linalg.matrix_power(decimal_game.round_matrix(case, 0), duration)
    exact = step.reshape(size + 1, 3, size + 1, 3)[size, 0, 1, 0]
    lines = hf.evolve(case, start=(1, 0), duration=duration).summary().splitlines()
    *below, shown = next(line for line in lines if "N0:" in line).split("N0:")[0].split()
    if below:
        assert exact < np.longdouble(shown) < 1e-295
    else:
        assert abs(np.longdouble(shown) - exact) <= 10.0 ** Decimal(shown).as_tuple().exponent


def test_no_rounds_leave_the_start():
    result = hf.evolve(hf.Case.paper(N=4), start=(1, 3), duration=0)
    assert (result.survival, result.mean_x, result.mean_y) == (1, 0.25, 0.75)
    assert result.distribution[1, 3] == 1


def test_command(cli):
    words = ["evolve", "-N", 6, "--start", "1,0", "--duration", 20, "-o", "e.h5"]
    assert "lost already" in cli(*words).stdout
    keys = cli(*words, "--json").json
    assert (keys["survival"], keys["mean_x"]) == (0, None)
    assert keys["corner_probabilities"]["00"] == pytest.approx(hf.load("e.h5").distribution[0, 0])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--start", "1,1"], "needs --duration"),
        (["--start", "1,1", "--duration", "-1"], "duration"),
        (["--start", "1,9", "--duration", "1"], "from 0 to 6"),
        (["--start", "1,1", "--duration", "1", "--snapshots", "0"], "snapshots"),
    ],
)
def test_bad_input(cli, words, message):
    outcome = cli("evolve", "-N", 6, *words)
    assert outcome.returncode == 2
    assert message in outcome.stderr
