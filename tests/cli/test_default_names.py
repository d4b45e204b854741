"""One request has one default name, and the names that release 0.1.0 chose are still found."""

import os
import shutil
from pathlib import Path

import pytest

RELEASED = Path(__file__).parents[1] / "data/release-0.1.0"
SWEEP = "sweep -N 4 --vary f=0.2"


@pytest.mark.parametrize(
    ("request_", "defaults", "other"),
    [
        ("solve -N 4", "--tol 1e-9 --engine stencil --method matrix-free", "--engine assembled"),
        ("solve -N 4", "--no-path --correlation 0", "--correlation 2"),
        ("solve -N 80 -M 40", "--method two-level", "--method matrix-free"),
        ("evolve -N 4 --start 1,2 --duration 3", "--start-round 0 --engine stencil", "-w 0"),
        ("sample -N 4 --method trajectories", "--walkers 1 --start 2,2 --duration 160", "--seed 1"),
        ("meanfield -N 4 -M 1 -w 0.01", "--start 0.75,0.5 --generations 200", "--start 0.5,0.75"),
        (SWEEP, "--snapshots 5 --modes 0 --no-left --tol 1e-9 --job solve", "--snapshots 4"),
        (SWEEP, "--method matrix-free --engine assembled", "--job fixation --start 1,1"),
    ],
)
def test_spelling_out_a_default_is_the_same_request(cli, tmp_path, request_, defaults, other):
    def names_after(flags):
        assert cli(*request_.split(), *flags.split()).returncode == 0
        return os.listdir(tmp_path)

    (name,) = names_after(defaults)
    assert names_after("") == [name]
    shutil.move(name, tmp_path.with_suffix(".moved"))
    assert names_after("") == names_after(defaults) == [name]
    assert len(names_after(other)) == 2


@pytest.mark.parametrize(
    ("stored", "name", "request_"),
    [
        # Release 0.1.0 chose these for `--engine stencil` and for `--snapshots 5`.
        ("solve-N3-*", "solve-N3-M30-w0.3-4e15e1e62e27.h5", "solve -N 3"),
        ("sweep-f-*", "sweep-f-fcd25e67a9d8", "sweep -N 10 --vary f=0.2"),
    ],
)
def test_work_under_another_released_name_is_found(cli, tmp_path, stored, name, request_):
    (path,) = RELEASED.glob(stored)
    (shutil.copytree if path.is_dir() else shutil.copy)(path, tmp_path / name)
    for flags in "", "--snapshots 5", "--engine stencil", "--tol 1e-9":
        assert cli(*request_.split(), *flags.split()).returncode == 0
        assert os.listdir(tmp_path) == [name]
