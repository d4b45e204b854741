"""The advice in a refusal must help."""

import pytest

import hpc_floquet as hf
from hpc_floquet.runtime import memory

REMEDIES = "`snapshots`", "`modes`", "`sensitivity`", "matrix-free", "`memory_budget`", "lower m,"


@pytest.mark.parametrize(
    ("size", "rounds", "options", "remedy"),
    [
        (12, 900_000, {}, "lower m,"),
        (300, 900, {"snapshots": 800}, "`snapshots`"),
        (300, 2, {"modes": 200}, "`modes`"),
        (500, 2, {"sensitivity": True}, "`sensitivity`"),
        (400, 1, {"method": "factorised"}, "matrix-free"),
        (100, 900, {"engine": "assembled", "memory_budget": "3 GB"}, "`memory_budget`"),
        (9000, 2, {}, None),
    ],
)
def test_a_lack_of_memory_names_what_takes_it(monkeypatch, size, rounds, options, remedy):
    monkeypatch.setattr(memory, "available_per_rank", lambda comm: 150_000_000)
    with pytest.raises(hf.InputError, match="of memory") as caught:
        hf.solve(hf.Case.paper(N=size, M=rounds), gather=False, **options)
    advice = str(caught.value).lower()
    assert [each for each in REMEDIES if each in advice] == [remedy] * (remedy is not None)
    assert ("size n" in advice) == ("more nodes" in advice) == (remedy != "lower m,")


@pytest.mark.parametrize(
    ("function", "size", "rounds", "options", "remedy"),
    [
        (hf.fixation, 4, 500_000, {}, "lower m,"),
        (hf.evolve, 4, 500_000, {"duration": 9}, "lower m,"),
        (hf.fixation, 30, 9000, {"engine": "assembled", "memory_budget": "1GB"}, "`memory_budget`"),
        (hf.evolve, 300, 2, {"duration": 900, "snapshots": 900}, "`snapshots`"),
        (hf.evolve, 3000, 2, {"duration": 9, "snapshots": 1}, None),
        (hf.fixation, 900, 2, {}, None),
    ],
)
def test_so_it_does_on_the_whole_grid(monkeypatch, function, size, rounds, options, remedy):
    monkeypatch.setattr(memory, "available_per_rank", lambda comm: 20_000_000)
    with pytest.raises(hf.InputError, match="of memory") as caught:
        function(hf.Case.paper(N=size, M=rounds), start=(2, 2), gather=False, **options)
    advice = str(caught.value).lower()
    assert [each for each in REMEDIES if each in advice] == [remedy] * (remedy is not None)
    assert ("size n" in advice) == (size >= 300)


def test_a_budget_is_spelt_as_on_the_command_line():
    case = hf.Case.paper(N=4, M=2)
    for budget, count in ("70MB", 70_000_000), ("1.5 KiB", 1536), (4e3, 4000):
        assert hf.solve(case, memory_budget=budget).settings["memory_budget"] == count
    with pytest.raises(hf.InputError, match="such as 500MB"):
        hf.solve(case, memory_budget="plenty")


def test_quotes_are_blamed_only_if_they_hold_a_number():
    for text, blamed in ("1e-6", True), ("tight", False):
        with pytest.raises(hf.InputError) as caught:
            hf.solve(hf.Case.paper(N=4), tol=text)
        assert ("without quotes" in str(caught.value)) == blamed
