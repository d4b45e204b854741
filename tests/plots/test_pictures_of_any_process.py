"""Pictures of processes with one count and with three."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from toy_processes import Community, Logistic

import hpc_floquet as hf
from hpc_floquet.plots.canvas import Canvas
from hpc_floquet.plots.catalogue import PICTURES
from hpc_floquet.plots.plot import _drawing_function, default_picture

NEED_TWO_COUNTS = {"surface", "animation", "trajectory"}


@pytest.fixture(scope="module")
def results():
    return {
        len(start): {
            "solve": hf.solve(case, modes=2, left=True, snapshots=2, path=True, correlation=2),
            "fixation": hf.fixation(case, start=start),
            "evolve": hf.evolve(case, start=start, duration=20, snapshots=2),
            "paths": hf.sample(case, method="trajectories", start=start, duration=30),
        }
        for case, start in ((Logistic(size=6), (4,)), (Community(size=5), (3, 2, 1)))
    }


def draw(result, picture, **options):
    """The axes, without the slow layout and rendering."""
    canvas = Canvas()
    _drawing_function(result.kind, picture)(result, canvas, **options)
    return canvas.axes


@pytest.mark.parametrize("counts", [1, 3])
def test_every_picture_is_drawn_or_refused_with_its_cause(results, counts):
    for name, result in results[counts].items():
        assert counts > 1 or default_picture(result) not in NEED_TWO_COUNTS
        for picture in ("trajectory", "shares") if name == "paths" else PICTURES[name]:
            if picture.startswith("sensitivity"):
                with pytest.raises(hf.InputError, match="has no sensitivities"):
                    draw(result, picture)
            elif counts == 1 and picture in NEED_TWO_COUNTS:
                with pytest.raises(hf.InputError, match="needs two counts"):
                    draw(result, picture)
            else:
                axes = draw(result, picture)
                assert axes[0].get_ylabel(), picture
                assert axes[-1].get_xlabel(), picture


def test_one_count_has_its_snapshots_against_the_phase(results):
    solved = results[1]["solve"]
    (ax,) = draw(solved, "snapshots")
    assert_allclose(ax.collections[0].get_array(), solved.snapshots[[0, 1, 0]].T)
    assert ax.get_ylabel() == "animals"


def test_three_counts_show_marginals_and_sections(results):
    solved, fixed = results[3]["solve"], results[3]["fixation"]
    _, ax, _ = draw(solved, "density")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("prey / 5", "nests in use / 2")
    assert_allclose(ax.images[0].get_array(), 5 * 2 * solved.density.sum(axis=1).T)
    *_, ax = draw(fixed, "probability")
    assert ax.get_title() == "crowded\nat nests = 1"
    assert np.array_equal(ax.images[0].get_array(), fixed.probability_map[2, :, :, 1].T)
