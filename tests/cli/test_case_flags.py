"""The flags that change a case."""

import pytest

import hpc_floquet as hf


def test_flags_change_the_case_as_replace_does(cli):
    sets = ["--set", "N=4,5", "--set", "a12=-0.5", "--set", "wave1.phase = 1/3"]
    cli("solve", "-M", 3, "--rule", "fermi", "--mutation", 0.01, *sets, "-o", "a.h5")
    wanted = hf.Case.paper(N=(4, 5), M=3, rule="fermi", mutation=0.01)
    assert hf.load("a.h5").case == wanted.replace(a12=-0.5, wave1_phase="1/3")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "w"], "expected NAME=VALUE"),
        (["--set", "w=strong"], "must be a number, not 'strong'"),
        (["--set", "mu=0.1"], "Did you mean 'mutation'"),
        (["--set", "w=0.1", "-w", "0.2"], "w is set twice"),
        (["--rule", "fermy"], "Did you mean 'fermi'"),
    ],
)
def test_a_bad_change_is_named(cli, flags, message):
    outcome = cli("solve", *flags)
    assert outcome.returncode == 2
    assert message in outcome.stderr
