"""The tutorial's commands run as written, and print what it says they do."""

import re
import shlex
import shutil
from pathlib import Path

from hpc_floquet.plots import plot
from hpc_floquet.plots.catalogue import PICTURES

ROOT = Path(__file__).parents[2]
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text()


def lines_of(language):
    blocks = re.findall(rf"```{language}\n(.*?)```", TUTORIAL, re.DOTALL)
    assert blocks
    return "".join(blocks).splitlines()


def test_the_tutorial_runs(cli, monkeypatch, capsys):
    monkeypatch.setattr(plot, "_STILL_DPI", 30)
    for name in "months.csv", "courtship.toml":
        shutil.copy(ROOT / "examples" / name, name)
    assert "\n".join(lines_of("toml")) in Path("courtship.toml").read_text()
    assert Path("months.csv").read_text().startswith("\n".join(lines_of("csv")[:-1]))

    printed = ""
    for line in lines_of("sh")[3:]:
        outcome = cli(*shlex.split(line.removeprefix("../run hpc-floquet ")))
        assert outcome.returncode == 0, outcome.stderr
        printed += outcome.stdout
    for line in lines_of("text"):
        assert " ".join(line.split()) in " ".join(printed.split())

    exec("\n".join(lines_of("python")), {})
    assert f"{float(capsys.readouterr().out):.3g}" == "-0.00835"


def test_every_picture_is_documented():
    page = (ROOT / "docs" / "plots.md").read_text()
    assert [name for names in PICTURES.values() for name in names if f"`{name}`" not in page] == []


def test_the_committed_pictures_stay_small():
    assert 0 < sum(path.stat().st_size for path in (ROOT / "docs" / "figures").iterdir()) < 3e6
