"""One population and random seasons, against the reference cases and a dense reference."""

import contextlib
import io
import json

import game_checks
import pytest
import references

from hpc_floquet.cli.main import main
from hpc_floquet.runtime.parallel import communicator

NAMES = sorted(
    path.stem for kind in ("single", "random") for path in references.FOLDER.glob(f"{kind}-*.toml")
)


def check_reference(name):
    expected = references.answer(name)
    path, tolerance = str(references.FOLDER / f"{name}.toml"), expected.pop("tolerance")
    words = [path if word == "CASE" else word for word in expected.pop("command")]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([*words, "--json"]) == 0
    if communicator().rank == 0:
        found = json.loads(printed.getvalue())
        for key, value in expected.items():
            assert found[key] == pytest.approx(value, rel=tolerance, abs=0), (name, key)


@pytest.mark.parametrize("name", NAMES)
def test_a_reference_case(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check_reference(name)


@pytest.mark.slow
def test_the_reference_cases_on_three_ranks(launch):
    assert len(NAMES) == 10
    script = "import test_game_references as t; list(map(t.check_reference, t.NAMES))"
    launch.script(script, ranks=3, timeout=600)


@pytest.mark.parametrize("environments", [False, True], ids=["one population", "random seasons"])
@pytest.mark.parametrize("seed", range(3))
def test_a_drawn_case_matches_the_dense_reference(seed, environments):
    assert max(game_checks.errors(seed, environments).values()) < 2e-9
