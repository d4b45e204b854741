"""A picture that finds no room gives one line, and leaves nothing behind."""

import os
import resource
from pathlib import Path

import pytest

RESULT = Path(__file__).parents[1] / "data/release-0.1.0/mutation.h5"


@pytest.mark.parametrize("suffix", ["pdf", "svg", "png", "gif"])
def test_a_picture_on_a_full_disk(cli, tmp_path, suffix):
    import hpc_floquet.plots.plot  # noqa: F401 (matplotlib may have its font cache to write)

    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (700, usual[1]))
    try:
        outcome = cli("plot", RESULT, "--dpi", 30, "-o", f"state.{suffix}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert outcome.returncode == 1
    assert outcome.stderr.count("\n") == 1
    assert "Could not write" in outcome.stderr
    assert not os.listdir(tmp_path)
