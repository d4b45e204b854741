"""Tutorials and guides run as written, print what they say, and stay short."""

import ast
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from blocks import blocks_of
from conftest import ENVIRONMENT
from make_notebook import NOTEBOOK, PAGE, notebook_of

import hpc_floquet as hf
from hpc_floquet.cli.main import parser_of
from hpc_floquet.plots import plot
from hpc_floquet.plots.catalogue import PICTURES

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = sorted([*DOCS.glob("tutorials/*.md"), *DOCS.glob("guides/*.md")])


def commands_of(block):
    lines = block.text.replace("\\\n", " ").splitlines()
    return [line for line in lines if shlex.split(line, comments=True)]


def own_command(line):
    """The words after `hpc-floquet`, if the line needs no shell and no launcher."""
    words = shlex.split(line.removeprefix("./run "), comments=True)
    plain = words[0] == "hpc-floquet" and not {"|", ">", "&&"} & set(words)
    return words[1:] if plain else None


def run_line(line, cli):
    if words := own_command(line):
        outcome = cli(*words)
    else:
        outcome = subprocess.run(line, shell=True, env=ENVIRONMENT, capture_output=True, text=True)
    assert outcome.returncode == 0, f"{line}\n{outcome.stderr}"
    return outcome.stdout + outcome.stderr


def run_cell(source, names):
    """As in a notebook, a last expression is shown."""
    *statements, last = ast.parse(source).body
    exec(compile(ast.Module(statements, []), "<page>", "exec"), names)
    exec(compile(ast.Interactive([last]), "<page>", "single"), names)


def assert_quoted(block, source):
    for line in block.text.splitlines():
        pattern = ".*".join(re.escape(" ".join(part.split())) for part in line.split("…"))
        assert re.search(pattern, " ".join(source.split())), f"{line!r} is not in:\n{source}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.stem != "index"], ids=lambda page: page.stem
)
def test_the_page_runs(page, cli, monkeypatch, capsys):
    monkeypatch.setattr(plot, "_STILL_DPI", 30)
    shutil.copytree(ROOT / "examples", "examples")
    Path("run").symlink_to(ROOT / "run")
    printed, names = "", {}
    for block in blocks_of(page):
        if block.marker == "not run":
            for words in filter(None, map(own_command, commands_of(block))):
                parser_of(words[0]).parse_strictly(words[1:])
        elif block.marker == "file":
            Path(block.argument).write_text(block.text, encoding="utf-8")
        elif block.marker == "from":
            assert_quoted(block, Path(block.argument).read_text(encoding="utf-8"))
        elif block.language == "sh":
            printed += "".join(run_line(line, cli) for line in commands_of(block))
        elif block.language == "python":
            run_cell(block.text, names)
            printed += capsys.readouterr().out
            plt.close("all")
        elif block.language == "text":
            assert_quoted(block, printed)
        else:
            assert block.language == "prose", f"Nothing checks this block:\n{block.text}"


def test_the_notebook_is_the_first_tutorial():
    assert nbformat.read(NOTEBOOK, 4) == notebook_of(PAGE), "run docs/tools/make_notebook.py"


@pytest.mark.slow
def test_the_notebook_runs_and_shows_tables_and_pictures(launch, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "run").symlink_to(ROOT / "run")
    shutil.copy(NOTEBOOK, tmp_path)
    words = "-m", "jupyter", "execute", "--inplace", NOTEBOOK.name
    outcome = launch.finish(launch.start(*words), timeout=280)
    assert outcome.returncode == 0, outcome.stderr
    cells = nbformat.read(tmp_path / NOTEBOOK.name, 4).cells
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    tables = [data["text/html"] for data in shown if "text/html" in data]
    assert len(tables) == 2
    assert all("<table" in html and "<img" in html for html in tables)
    assert sum("image/png" in data for data in shown) == 3


def test_tutorials_and_guides_stay_short():
    words = {page.name: len(page.read_text(encoding="utf-8").split()) for page in PAGES}
    assert 0 < sum(words.values()) < 7000, words


def test_every_link_of_the_readme_leads_to_a_file():
    links = re.findall(r"\]\((?!http)([^)#]+)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []


def test_every_page_that_the_code_names_exists():
    sources = [ROOT / "run", *Path(hf.__file__).parent.rglob("*.py")]
    text = "".join(source.read_text(encoding="utf-8") for source in sources)
    pages = set(re.findall(r"docs/[\w/-]+\.md", text))
    assert pages
    assert [page for page in pages if not (ROOT / page).exists()] == []


def test_every_picture_is_documented():
    page = (DOCS / "reference/plots.md").read_text(encoding="utf-8")
    assert [name for names in PICTURES.values() for name in names if f"`{name}`" not in page] == []


def test_the_committed_pictures_stay_small():
    assert 0 < sum(path.stat().st_size for path in (DOCS / "figures").iterdir()) < 3e6
