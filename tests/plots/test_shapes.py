"""Pictures follow the shape of a process: a simplex, environments, counts with caps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_pictures_of_any_process import draw

import hpc_floquet as hf
from hpc_floquet.plots import simplex
from hpc_floquet.plots.plot import default_picture

CYCLE = {"a": [[0, -1, 2], [2, 0, -1], [-1, 2, 0]], "strategies": ["rock", "paper", "scissors"]}
HAWK_DOVE = {"a": [[-1, 2], [0, 1]], "strategies": ["hawk", "dove"]}
WEATHER = [
    {"name": "wet", "a11": 1.5, "to": {"dry": 0.6}},
    {"name": "dry", "a11": -0.5, "to": {"wet": 0.2}},
]


def one_population(size, selection, game, **sections):
    population = {"size": size, "selection": selection, "single": True}
    return hf.Case.from_dict({"population": population, "game": game, **sections})


def births_and_deaths(caps, **season):
    """Each count is Poisson with the mean 4, or swings about it under a season."""
    birth = "4 + 2 * cos(pi * t / 12)" if season else "4"
    events = [
        {"name": f"{kind} of {name}", "change": {name: step}, "rate": rate}
        for name in caps
        for kind, step, rate in (("birth", 1, birth), ("death", -1, name))
    ]
    sections = {"model": {"time_unit": "hour"}, "counts": caps, "event": events}
    return hf.Case.from_dict(sections | ({"season": season} if season else {}))


def value_at(image, x, y):
    left, right, low, high = image.get_extent()
    pixels = image.get_array()
    rows, columns = pixels.shape
    return pixels[int((y - low) / (high - low) * rows), int((x - left) / (right - left) * columns)]


def test_each_state_of_a_simplex_lies_at_the_mean_of_the_named_corners():
    result = hf.fixation(one_population(7, 0, CYCLE), start=(4, 1))
    axes = draw(result, "probability")
    corners = np.array([text.xy for text in axes[1].texts])
    assert [text.get_text() for text in axes[1].texts] == CYCLE["strategies"]
    # The names stand just outside the corners.
    corners = np.where(np.abs(corners - 0.5) < 0.01, 0.5, np.clip(corners, 0, [1, 0.75**0.5]))
    for winner, ax in enumerate(axes):
        for i, j in np.ndindex(8, 8):
            if min(shares := np.array([i, j, 7 - i - j]) / 7) >= 0:
                # Without selection, a strategy wins as often as its share.
                assert value_at(ax.images[0], *shares @ corners) == pytest.approx(shares[winner])
        assert_allclose(ax.lines[0].get_xydata()[0], np.array([4, 1, 2]) / 7 @ corners)


def test_the_flow_on_a_simplex_runs_from_rock_to_paper_to_scissors():
    (ax,) = draw(hf.solve(one_population(24, 0.4, CYCLE)), "current")
    steps = np.array([line[:2] for line in ax.collections[0].get_segments()])
    x, y = (steps - simplex.place(1 / 3, 1 / 3)).T
    moves = (np.hypot(x[1] - x[0], y[1] - y[0]) > 1e-9) & (np.hypot(x[0], y[0]) < 0.25)
    assert moves.sum() > 50
    assert (x[0] * y[1] - y[0] * x[1] > 0)[moves].all()


def test_each_environment_has_a_panel():
    season = {"rounds": 6, "wave": [{"payoffs": ["a12"], "amplitude": 0.5}]}
    case = one_population(8, 0.3, HAWK_DOVE, environment=WEATHER, season=season)
    result = hf.solve(case, snapshots=3)
    assert default_picture(result) == "snapshots"
    by_phase = draw(result, "snapshots")
    for k, (ax, name) in enumerate(zip(draw(result, "density"), ["wet", "dry"], strict=True)):
        assert ax.get_title() == f"{name}: {100 * result.environment_shares[name]:.3g}%"
        assert_allclose(ax.lines[-1].get_ydata(), result.density[:, k])
        assert_allclose(by_phase[k].collections[0].get_array()[:, 1], result.snapshots[1, :, k])


@pytest.mark.parametrize("environment", [None, "dry"])
def test_a_map_of_fixation_passes_through_the_answer_for_its_start(environment):
    case = one_population(8, 0.4, HAWK_DOVE, environment=WEATHER)
    result = hf.fixation(case, start=3, start_environment=environment)
    for picture, key in ("probability", "end_probabilities"), ("time-given", "time_to_end_given"):
        for ax, answer in zip(draw(result, picture), getattr(result, key).values(), strict=True):
            assert_allclose(ax.lines[-1].get_xydata(), [[3, answer]])
            assert (environment or "random") in ax.get_title()


def test_a_cap_far_above_the_mass_is_cut_off():
    result = hf.solve(births_and_deaths({"A": 60, "B": 30}))
    (ax,) = draw(result, "density")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("A", "B")
    # A Poisson count of mean 4 is a thousand times less likely at 14 than at its peak.
    assert ax.get_xlim() == ax.get_ylim() == (-0.5, 15.5)
    assert value_at(ax.images[0], 2, 3) == pytest.approx(np.exp(-8) * 4**5 / 12)
    assert draw(result, "density", log=True)[0].get_xlim()[1] > 45
    (ax,) = draw(result, "density", counts="B")
    assert ax.lines[-1].get_ydata()[2] == pytest.approx(np.exp(-4) * 8)
    assert draw(result, "density", counts="B,A")[0].images[0].get_array().shape == (61, 31)
    for wrong in "C", "A,A", ["A", "B", "A"], 3:
        with pytest.raises(hf.InputError, match="`counts`"):
            draw(result, "density", counts=wrong)


def test_continuous_time_is_drawn_in_its_unit():
    (ax,) = draw(hf.solve(births_and_deaths({"A": 40}, period=24)), "means")
    assert ax.get_xlabel() == "time in the season (hours)"
    assert_allclose([float(tick.get_text()) for tick in ax.get_xticklabels()], 24 * ax.get_xticks())
    phases, means = ax.lines[0].get_xydata().T
    swing = 2 * np.exp(2j * np.pi * phases) / (1 + 1j * np.pi / 12)
    assert_allclose(means, 4 + swing.real, atol=1e-6)
