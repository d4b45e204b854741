"""Python users read keywords, and users of the command line read flags."""

import argparse
import re
from importlib import import_module
from pathlib import Path

import pytest

import hpc_floquet as hf
from hpc_floquet.cli.flags import KEYWORDS
from hpc_floquet.cli.main import COMMANDS

PACKAGE = Path(hf.__file__).parent


def every_flag():
    flags = set()
    for name in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"hpc_floquet.cli.{name}").add_arguments(parser)
        flags |= parser._option_string_actions.keys()
    return flags


def test_the_keywords_are_those_of_the_flags():
    named = {flag[2:].replace("-", "_") for flag in every_flag() if re.match("--(?!no-)", flag)}
    assert named - {"help", "json", "payoffs"} == KEYWORDS


def test_only_the_command_line_names_flags():
    flags = "|".join(flag for flag in every_flag() if flag.startswith("--"))
    for path in PACKAGE.glob("*/**/*.py"):
        if path.parent.name != "cli":
            assert not re.findall(rf"{flags}|--\{{| -o\b", path.read_text()), path


def test_one_message_names_the_keyword_or_the_flag(cli):
    with pytest.raises(hf.NotConvergedError, match="Raise it with `max_periods`"):
        hf.solve(hf.Case.paper(N=20), max_periods=2)
    outcome = cli("solve", "-N", 20, "--max-periods", 2, "--json")
    assert "Raise it with --max-periods" in outcome.stderr
    assert "Raise it with --max-periods" in outcome.json["reason"]
    assert "add --method trajectories." in cli("sample", "-N", 9, "--start", "1,1").stderr
