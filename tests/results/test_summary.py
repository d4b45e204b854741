"""The printed summary claims no digit that the error estimates do not support."""

import math
from decimal import Decimal

import numpy as np
import pytest
from made_up_result import made_up_result

import hpc_floquet as hf
from hpc_floquet.results import text


def row(label, **values):
    """The text of one row, with its continuation lines."""
    return dict(made_up_result(**values)._all_rows(payoffs=False))[label]


def test_an_ordinary_result():
    summary = made_up_result().summary()
    for expected in (
        "N_A = 5, N_B = 7",
        "M = 4 rounds = 0.8 generations of A = 0.571429 generations of B",
        " 0.9967639341 ",
        " 1234.568 rounds",
        "308.6 periods, 246.9 generations of A, 176.4 of B",
        "x = 0.41235, y = 0.59877 ",
        "60.0%  strategy 2 dies out in males",
        "round 2 (phase 0.500), at 2.5 times",
    ):
        assert expected in summary
    assert "a12" not in summary
    assert "a12" in made_up_result().summary(payoffs=True)


def test_the_last_printed_digit_is_never_smaller_than_the_error():
    random = np.random.default_rng(5)
    for _ in range(500):
        exponent, error = random.uniform(-250, 250), 10 ** random.uniform(-17, -1.01)
        value = 10**exponent
        for shown in text.with_relative_error(value, error), text.power_of_ten(exponent, error):
            unit = 10.0 ** Decimal(shown).as_tuple().exponent
            assert error * value <= unit <= 100 * max(error, 1e-12) * value
            assert abs(float(shown) - value) <= unit


def test_a_subnormal_number_is_printed_to_the_digits_that_it_has():
    assert text.with_relative_error(1.23456789e-300, 1e-9) == "1.23456789e-300"
    assert text.with_relative_error(1.23456789e-320, 1e-9) == "1.23e-320"
    assert text.with_relative_error(1e-323, 1e-9) == "roughly 1e-323"


def test_the_mixing_time_has_the_digits_of_its_error():
    spectrum = {
        "multipliers": [[0.9, 0], [0.5, 0]],
        "multiplier_error": 1e-9,
        "mixing_time": 8.3456,
    }
    assert row("Mixing time", **spectrum, mixing_time_error=4e-3) == "8.3 rounds"


def test_numbers_at_the_ends_of_a_double():
    near_one = {"lambda_T": 1.0, "lifetime_error": 2e-4}
    assert row("λ_T", **near_one, absorbed_per_period=5.2345e-21).startswith("1 − 5.23e-21 ")
    beyond = {"absorbed_per_period": 0.0, "lifetime": None, "log10_lifetime": 400 + math.log10(2)}
    assert row("λ_T", **near_one, **beyond).startswith("1 − 2.00e-400 ")
    assert row("Lifetime", **near_one, **beyond).startswith("2.00e+400 rounds\n≈ 5.00e+399 per")
    tiny = {"log_lambda_T": math.log(3) - 900 * math.log(10), "lambda_T_error": 2e-5}
    assert row("λ_T", lambda_T=0.0, **tiny).startswith("3.000e-900 ")
    assert text.power_of_ten(400.9999999, 2e-3) == "1.0e+401"


def test_a_miss_is_marked_and_claims_nothing():
    unknown = dict.fromkeys(["lambda_T_error", "lifetime_error", "mean_error"], math.inf)
    summary = made_up_result(converged=False, reason="Raise the limit.", **unknown).summary()
    assert "NOT CONVERGED" in summary.splitlines()[0]
    assert "Raise the limit." in summary
    assert summary.count("roughly") == 4
    assert not any(digits in summary for digits in ("0.99", "123", "0.41", "%"))
    nothing = dict.fromkeys(["lambda_T", "log_lambda_T", "lifetime", "log10_lifetime", "mean_x"])
    assert made_up_result(converged=False, **unknown, **nothing).summary().count("unknown") >= 3


def test_mutation_has_no_lifetime():
    case = hf.Case.paper(N=(5, 7), M=4, mutation=0.01)
    absent = dict.fromkeys(["lifetime", "log10_lifetime", "lifetime_error", "absorbed_by_exit"])
    summary = made_up_result(case=case, absorbing=False, **absent).summary()
    assert "unlimited" in summary
    assert "μ = 0.01" in summary
    assert "dies out" not in summary


@pytest.mark.parametrize(("doubles", "verdict"), [(True, "yes"), (False, "no")])
def test_the_spectrum(doubles, verdict):
    spectrum = {
        "multipliers": [[0.96233, 0], [-0.59598, 0], [-0.50483, 0.28883], [-0.50483, -0.28883]],
        "multiplier_error": 3e-4,
        "mixing_time": 8.3456,
        "period_doubles": doubles,
    }
    assert row("Multipliers", **spectrum).splitlines() == [
        " 0.962",
        "-0.596",
        "-0.505 ± 0.289i   (magnitude 0.582)",
    ]
    assert row("Mixing time", **spectrum) == "8.3 rounds"
    assert row("Metastable", **spectrum).startswith("yes: from 8.3 to 1200 rounds")
    assert row("Metastable", **spectrum | {"mixing_time": 2e3}).startswith("never")
    assert row("Period doubling", **spectrum).startswith(verdict)


def test_users_words_stay_text():
    game = {"name": "dawkins", "populations": ["<b>cocks", "hens"]}
    result = made_up_result(case=hf.Case((5, 7), 0.01, game=game), reason="\x1b[2J")
    assert "&lt;b&gt;cocks" in result._repr_html_()
    assert "<b>cocks" not in result._repr_html_()
    assert "\x1b" not in repr(result)
