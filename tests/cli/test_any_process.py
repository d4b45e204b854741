"""The commands take a case file or a result file of any family."""

import os

import dense_process
import h5py
import pytest
from toy_processes import Community, Logistic

import hpc_floquet as hf

CASE_FILE = 'process = "logistic"\nsize = 8\nrounds = 3\ngrowth = 0.7\n'


@pytest.fixture(autouse=True)
def case_file(tmp_path):
    (tmp_path / "herd.toml").write_text(CASE_FILE)


def test_every_command_takes_the_case_file_and_then_the_result(cli):
    solved = cli("solve", "herd.toml", "--json").json
    assert solved["file"].startswith("solve-herd-N8-M3-")
    assert hf.load(solved["file"]).case == Logistic(8, 3, 0.7)
    assert "already holds" in cli("solve", "herd.toml").stderr
    with h5py.File(solved["file"]) as file:
        assert "game" not in file
    for line in (
        "show",
        "plot --dpi 30",
        "plan --vary size=8,20",
        "fixation --start 4",
        "evolve --start 4 --duration 5",
        "sample --method trajectories --start 4",
    ):
        command, *flags = line.split()
        outcome = cli(command, solved["file"], *flags)
        assert outcome.returncode == 0, (line, outcome.stderr)


def test_a_start_has_one_count_for_each_axis(cli):
    hf.solve(Community()).save("wood.h5")
    assert cli("evolve", "wood.h5", "--start", "2,2,1", "--duration", 2).returncode == 0
    for case, start in ("wood.h5", "2,2"), ("herd.toml", "2,2"), ("-N=4", "2"):
        for command in "evolve --duration 2", "fixation", "sample --method trajectories":
            refused = cli(*command.split(), case, "--start", start)
            assert refused.returncode == 2
            assert "--start needs one value for each" in refused.stderr


def test_a_sweep_varies_the_fields_of_the_process(cli):
    words = "sweep", "herd.toml", "--vary", "size=5:8:2", "--vary", "growth=1/2,1"
    swept = cli(*words, "--json").json
    assert os.path.basename(swept["folder"]).startswith("sweep-growth-size-")
    assert [(r["size"], r["growth"]) for r in swept["rows"]] == [(5, 0.5), (5, 1), (8, 0.5), (8, 1)]
    for row in swept["rows"]:
        multipliers, _ = dense_process.floquet_state(Logistic(row["size"], 3, row["growth"]))
        assert row["lambda_T"] == pytest.approx(multipliers[0].real, rel=1e-9)
    assert "0 points computed" in cli(*words).stdout
    assert hf.load(swept["folder"]).case == Logistic(8, 3, 0.7)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (CASE_FILE, "sweep --vary w=0.1", "must be one of size, rounds, growth"),
        (CASE_FILE, "sweep --vary size=2.5", "whole numbers"),
        (CASE_FILE, "solve -N 5", "Did you mean 'size'?"),
        (CASE_FILE + "groth = 1", "solve", "Did you mean 'growth'?"),
        (CASE_FILE.replace("8", "8.5"), "solve", "herd.toml: size must be a whole number"),
        (CASE_FILE.replace("logistic", "logistik"), "solve", "Did you mean 'logistic'?"),
        ('process = "plain-game"', "solve", "lacks the key 'sections'"),
    ],
)
def test_a_bad_request_gets_the_names_of_that_process(cli, tmp_path, text, flags, message):
    (tmp_path / "herd.toml").write_text(text)
    command, *flags = flags.split()
    outcome = cli(command, "herd.toml", *flags)
    assert (outcome.returncode, message in outcome.stderr) == (2, True), outcome.stderr
