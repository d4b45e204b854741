"""`meanfield` on processes that give only the required part."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, expm
from toy_processes import Community, Logistic, PlainGame

import hpc_floquet as hf
from hpc_floquet.solvers.meanfield import orbit


def logistic_rates(process, m):
    """r and c of ż = r·z − c·z², which holds above a count of 1."""
    births = process.growth * (1 + 0.6 * np.sin(2 * np.pi * m / process.rounds))
    return births - 0.2 + 0.1 / process.size, births + 0.1


def test_the_logistic_fixed_point_and_trajectory(tmp_path):
    process = Logistic(size=50, rounds=1)
    hf.meanfield(process, start=0.1, generations=6).save(tmp_path / "field.h5")
    result, (r, c) = hf.load(tmp_path / "field.h5"), logistic_rates(process, 0)
    assert (result.orbit, result.stability, result.other_orbits) == (
        "fixed point",
        "attracting",
        [],
    )
    assert abs(result.orbit_start[0] - r / c) <= result.orbit_error < 1e-11
    assert result.growth_rates == pytest.approx([-r])
    path = 1 / (c / r + (10 - c / r) * np.exp(-r * result.time))
    assert result.path_n_share == pytest.approx(path, abs=1e-9)
    assert f"n_share = {r / c:.8f}" in result.summary()
    assert "Nash" not in result.summary()


def test_the_seasonal_logistic_orbit():
    process = Logistic(size=12, rounds=30, growth=0.8)
    # In each round 1/z obeys a linear equation.
    factor, offset = 1, 0
    for m in range(30):
        r, c = logistic_rates(process, m)
        decay = np.exp(-r / 12)
        factor, offset = factor * decay, offset * decay + c / r * (1 - decay)
    result = hf.meanfield(process, generations=1)
    assert (result.orbit, result.period) == ("periodic", 2.5)
    assert abs(result.orbit_start[0] - (1 - factor) / offset) <= result.orbit_error < 1e-11
    assert result.multipliers == [[pytest.approx(factor), 0]]


def test_zero_is_left_only_by_immigration_and_is_no_orbit():
    dying = hf.meanfield(Logistic(rounds=1, growth=0.1), start=0)
    assert (dying.orbit, dying.path_n_share.max()) == ("none", 0)
    settling = hf.meanfield(Logistic(rounds=1, growth=0, immigration=0.01), start=0, generations=9)
    path = -np.expm1(-0.21 * settling.time) / 21
    assert settling.path_n_share == pytest.approx(path, abs=1e-10)


def test_three_counts_against_scipy():
    process = Community(size=40, rounds=4, hunting=0.05)

    def after_a_period(shares):
        for m in range(4):

            def drift(_, z, m=m):
                chances = process.chances(m, tuple(z[:, None] * np.c_[list(process.sizes)]))
                return 40 * (chances[:, 0] @ process.moves) / process.sizes

            shares = solve_ivp(drift, (0, 1 / 40), shares, "DOP853", rtol=1e-13, atol=1e-14).y[
                :, -1
            ]
        return shares

    result = hf.meanfield(process, generations=0.1)
    start = np.array(result.orbit_start)
    assert after_a_period(start) == pytest.approx(start, abs=1e-12)
    assert result.end_nests_share == pytest.approx(after_a_period(np.array([0.75, 0.5, 0.5]))[2])
    columns = [after_a_period(start + h) - after_a_period(start - h) for h in 1e-5 * np.eye(3)]
    expected = np.sort_complex(np.linalg.eigvals(np.array(columns) / 2e-5))
    found = np.sort_complex([complex(*pair) for pair in result.multipliers])
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("real", [30, -4, -30])
def test_exponents_far_apart_with_a_complex_pair_among_them(real):
    basis = np.random.default_rng(1).normal(size=(4, 4))
    rates = basis @ block_diag(real, [[-9, 2], [-2, -9]], 1) @ np.linalg.inv(basis)
    expected = sorted([real, 1, -9 + 2j, -9 - 2j], key=lambda z: (-z.real, -z.imag))
    assert orbit._exponents(np.tile(expm(rates / 75), (75, 1, 1))) == pytest.approx(expected)


@pytest.mark.slow
def test_the_mean_move_tends_to_the_games_own_field():
    gaps = []
    for size in (8, 32):
        case = hf.Case.paper(N=(size, size // 2), period=1, mutation=0.02)
        own, plain = (hf.meanfield(c, generations=1) for c in (case, PlainGame(case.to_dict())))
        assert plain.growth_rates == pytest.approx(own.growth_rates, abs=1e-3)
        gaps.append(np.abs([plain.orbit_x - own.orbit_x, plain.path_y - own.path_y]).max())
    # Holding the payoffs through a round delays the season by half a round.
    assert gaps[1] < min(0.3 * gaps[0], 0.005)
