"""A script written for the first release still runs."""

from pathlib import Path

import pytest


@pytest.mark.slow
def test_a_script_that_uses_all_of_the_first_release(launch):
    outcome = launch.finish(launch.start(Path(__file__).with_name("released_interface.py")), 280)
    assert outcome.returncode == 0, outcome.stderr
    assert outcome.stdout.endswith("works.\n")
