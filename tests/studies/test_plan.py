import json
from pathlib import Path

import pytest

import hpc_floquet as hf


@pytest.fixture
def machine(tmp_path):
    def write(**numbers):
        path = tmp_path / "machine.json"
        path.write_text(json.dumps({"seconds_per_cell": 1e-9} | numbers))
        return path

    return write


def test_the_time_is_the_cell_updates_times_their_cost(machine):
    result = hf.plan(hf.Case.paper(N=2000), machine=machine())
    updates = result.expected_periods * 20_000 * 1999**2
    assert result.expected_seconds == pytest.approx(updates * 1e-9, rel=0.05)


@pytest.mark.parametrize("options", [{"N": 50}, {"N": 100}, {"N": 60, "M": 6}])
def test_the_periods_match_a_real_solve(options, machine):
    case = hf.Case.paper(**options)
    expected = hf.plan(case, machine=machine()).expected_periods
    assert 1 / 1.5 < expected / hf.solve(case).periods_applied < 1.5


@pytest.mark.parametrize(
    "name", ["single-rps-season", "single-table-evolve", "random-two-wave", "events-sir-fade-out"]
)
def test_so_do_those_of_the_other_families(name, machine):
    case = hf.Case.from_file(Path(__file__).parents[1] / f"reference/{name}.toml")
    expected = hf.plan(case, machine=machine()).expected_periods
    assert 1 / 1.5 < expected / hf.solve(case).periods_applied < 1.5


def test_a_line_gains_nothing_from_more_ranks_and_a_triangle_nearly_all(machine):
    season = {"single": True, "period": 10, "waves": [{"payoffs": ["a12"], "amplitude": 0.3}]}
    line = hf.Case(20_000, 0.01, game="hawk-dove", **season)
    assert hf.plan(line, machine=machine()).suggested_ranks == 1
    triangle = hf.Case(3000, 0.1, game="rock-paper-scissors", **season)
    one, many = (hf.plan(triangle, ranks=p, machine=machine()) for p in (1, 8))
    assert 6 < one.expected_seconds / many.expected_seconds < 8


def test_more_ranks_take_less_time_and_memory_but_never_gain_more_than_their_number(machine):
    one, many = (hf.plan(hf.Case.paper(N=4000), ranks=p, machine=machine()) for p in (1, 64))
    assert 32 < one.expected_seconds / many.expected_seconds < 64
    assert many.bytes_per_rank < one.bytes_per_rank / 10
    assert one.bytes_per_rank < 400e6 + 60 * 8 * 3999**2


def test_a_slow_network_lowers_the_suggested_ranks(machine):
    case = hf.Case.paper(N=2000)
    fast = hf.plan(case, machine=machine(latency_seconds=1e-6)).suggested_ranks
    assert 1 < hf.plan(case, machine=machine(latency_seconds=1e-3)).suggested_ranks < fast
    assert hf.plan(hf.Case.paper(N=20), machine=machine()).suggested_ranks == 1


def test_a_sweep_costs_the_sum_of_its_points(machine):
    case = hf.Case.paper(N=1500)  # Long enough for the start-up not to count.
    single = hf.plan(case, machine=machine())
    swept = hf.plan(case, vary={"f": "0:0.9:10"}, machine=machine())
    assert swept.points == 10
    assert swept.expected_seconds == pytest.approx(10 * single.expected_seconds, rel=0.05)


def test_the_command_plans_for_a_job_that_would_not_fit_here(cli, tmp_path):
    outcome = cli("plan", "-N", 10_000, "--ranks", 1024, "--json")
    assert outcome.returncode == 0
    assert (outcome.json["kind"], outcome.json["ranks"]) == ("plan", 1024)
    assert outcome.json["expected_seconds"] > 0 < outcome.json["bytes_per_rank"] < 1e9
    assert "projection" in cli("plan", "--vary", "N=50,100", "--engine", "assembled").stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["", "[1]", '{"latency": 1}', '{"latency_seconds": -1}'])
def test_a_bad_machine_file_is_refused(cli, tmp_path, text):
    (tmp_path / "bad.json").write_text(text)
    outcome = cli("plan", "--machine", "bad.json")
    assert outcome.returncode == 2
    assert "bad.json" in outcome.stderr
