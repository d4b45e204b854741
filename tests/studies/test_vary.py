"""Reading --vary, naming points, and sharing out ranks."""

from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import hpc_floquet as hf
from hpc_floquet.results.sweep_points import point_name, points_of, points_of_any
from hpc_floquet.results.sweep_rows import Record, columns_of, csv_cell, row_of
from hpc_floquet.runtime.errors import InputError
from hpc_floquet.studies import vary
from hpc_floquet.studies.sweep_groups import ranks_wanted

read_vary = partial(vary.read_vary, case=hf.Case.paper(N=4))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("f=0:0.9:10", [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]),
        ("a12=1:-1:3", [1.0, 0.0, -1.0]),
        ("mutation=1e-4:1e-1:4:log", [1e-4, 1e-3, 1e-2, 1e-1]),
        ("b21=-1:-4:3:log", [-1.0, -2.0, -4.0]),
        ("N=50, 100,1e2", [50, 100]),
        ("N=10:20:5", [10, 13, 15, 18, 20]),
        ("M=1:8:4:log", [1, 2, 4, 8]),
        ("N_A=2:4:9", [2, 3, 4]),
        ("w=0.3:0.3:1", [0.3]),
        ("wave1.phase=0:1:4", [0.0, "1/3", "2/3", 1.0]),
        ("period=0.15,1/12", [0.15, "1/12"]),
        ("rule=moran,fermi", ["moran", "fermi"]),
    ],
)
def test_values_are_exact(text, expected):
    (found,) = read_vary([text]).values()
    assert found == expected
    assert list(map(type, found)) == list(map(type, expected))


def test_python_values():
    given = {"N": np.arange(4, 6), "f": 0.5, "wave2_phase": [Fraction(1, 3)], "w": "0,0.1"}
    assert read_vary(given) == {"N": [4, 5], "f": [0.5], "wave2.phase": ["1/3"], "w": [0.0, 0.1]}


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ([], "Nothing is varied"),
        (["f"], "NAME=1,2,5"),
        (["f="], "no values"),
        (["f=1,,2"], "must be a number"),
        (["f=nan"], "finite"),
        (["f=0:1"], "Cannot read"),
        (["f=0:1:3:lin"], "Cannot read"),
        (["f=0:1:1"], "whole number from 2"),
        (["f=0:1:2.5"], "whole number"),
        (["f=0:1:1e12"], "100,000"),
        (["f=0:1:3:log"], "cross 0"),
        (["N=10.5"], "whole numbers"),
        (["mutaton=0"], "Did you mean 'mutation'"),
        (["rule=../x"], "The rule must be"),
        (["f=0", "f=1"], "twice"),
        (["N=4", "N_A=4", "N_B=4"], "no effect"),
        (["f=0:1:1000", "w=0:1:1000"], "at most 100,000 points"),
        ({"N": range(10**12)}, "at most 100,000 points"),
        ({"f": None}, "must be a number"),
    ],
)
def test_bad_requests(vary, message):
    with pytest.raises(InputError, match=message):
        read_vary(vary)


def test_random_text_gives_values_or_one_message():
    random = np.random.default_rng(1)
    pieces = ["0", "1", "-2", ".5", "1e3", "1e-99", "e", ":", ":", ",", "/", "log", "inf", " "]
    accepted = 0
    for _ in range(1500):
        name = random.choice(["N", "f", "period"])
        text = "".join(random.choice(pieces, random.integers(1, 7)))
        try:
            (found,) = read_vary([f"{name}={text}"]).values()
        except InputError:
            continue
        accepted += 1
        assert len(set(found)) == len(found) > 0
    assert accepted > 50


def test_every_point_has_a_short_name_of_its_own():
    axes = read_vary({f"a{k}": [1 / 3, -1e-77 / 7] for k in (11, 12, 21, 22)} | {"period": "1/3,2"})
    axes |= read_vary({"b11": [1 / 3, 1 / 3 + 1e-16], "w": [1 / 3, 2 / 3]})
    names = {point_name(point) for point in points_of(axes)}
    assert len(names) == 2**7
    assert all(len(name) <= 120 and "/" not in name for name in names)
    assert point_name({"f": 0.1, "N": 5}) == point_name({"N": 5, "f": 0.1}) == "N=5_f=0.1"


def test_overlapping_grids_give_each_point_once():
    points = points_of_any([{"N": [4, 5], "f": [0.0]}, {"N": [5], "f": [0.0, 0.5]}])
    assert [tuple(point.values()) for point in points] == [(4, 0.0), (5, 0.0), (5, 0.5)]


def test_nested_keys_become_columns_in_order():
    def row(multipliers):
        values = {"multipliers": multipliers, "corner_probabilities": {"0N": 0.25}}
        return row_of({"period": "1/4"}, Record("converged", values, None, {}, ""), "file")

    short, long = row([[1.0, 0.0]]), row([[1.0, 0.0], [-0.3, 0.4]])
    assert (long["period"], long["multiplier_2_re"], long["multiplier_2_abs"]) == (0.25, -0.3, 0.5)
    assert columns_of([row_of({"period": 1.0}, None, ""), short, long]) == list(long)


def test_a_spreadsheet_gets_no_formula():
    for text in ("=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", "\r\n =1"):
        assert csv_cell(text) == "'" + text.strip()
    assert [csv_cell(-1.5), csv_cell("one\n=two")] == [-1.5, "one =two"]


def test_ranks_follow_the_work():
    def load(size):
        return size**2, 10 * size

    assert ranks_wanted([load(200)] * 100, 16) == [1] * 100
    assert ranks_wanted([load(400)] * 4, 16) == [4] * 4
    assert ranks_wanted([load(500), load(50), load(50)], 16) == [16, 1, 1]
    assert ranks_wanted([load(20)], 16) == [1]
    assert ranks_wanted([load(3000)] * 100, 64) == [30] * 100
