"""Bad requests that every function refuses alike."""

from functools import partial

import pytest

import hpc_floquet as hf

FROM_A_START = [partial(hf.fixation, start=(1, 1)), partial(hf.evolve, start=(1, 1), duration=3)]
OTHERS = [hf.solve, hf.sample, hf.meanfield, hf.period_operator, partial(hf.sweep, vary="N=3")]


@pytest.mark.parametrize("function", FROM_A_START + OTHERS)
def test_a_path_is_not_taken_for_a_case(function):
    with pytest.raises(hf.InputError, match="a Case"):
        function("case.toml")
