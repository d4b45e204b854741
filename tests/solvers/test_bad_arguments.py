"""Bad requests that every function refuses alike."""

from functools import partial

import pytest

import hpc_floquet as hf
from hpc_floquet.runtime import memory

FROM_A_START = [partial(hf.fixation, start=(1, 1)), partial(hf.evolve, start=(1, 1), duration=3)]
OTHERS = [hf.solve, hf.sample, hf.meanfield, hf.period_operator, partial(hf.sweep, vary="N=3")]


@pytest.mark.parametrize("function", FROM_A_START + OTHERS)
def test_a_path_is_not_taken_for_a_case(function):
    with pytest.raises(hf.InputError, match="a Case"):
        function("case.toml")


@pytest.mark.parametrize("function", [*FROM_A_START, hf.solve])
def test_the_memory_budget_is_a_size_and_must_fit(function, monkeypatch):
    case = hf.Case.paper(N=20, M=20_000)
    with pytest.raises(hf.InputError, match="must be a size"):
        function(case, engine="assembled", memory_budget="ample")
    monkeypatch.setattr(memory, "available_per_rank", lambda comm: 500_000_000)
    with pytest.raises(hf.InputError, match=r"of memory.*`memory_budget`"):
        function(case, engine="assembled", memory_budget=10**9)


@pytest.mark.parametrize("picture", [None, "density"])
def test_a_plan_has_no_picture(picture):
    with pytest.raises(hf.InputError, match="no pictures"):
        hf.plot(hf.plan(hf.Case.paper(N=10)), picture)
