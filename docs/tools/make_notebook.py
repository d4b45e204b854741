"""Makes tutorial.ipynb from the first tutorial: ./run python docs/tools/make_notebook.py"""

import os
import re
from pathlib import Path

import nbformat
from blocks import blocks_of
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

ROOT = Path(__file__).parents[2]
PAGE, NOTEBOOK = ROOT / "docs/tutorials/first-game.md", ROOT / "tutorial.ipynb"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook_of(page):
    """The page without the output and the pictures that it quotes, since the cells make those."""
    cells = []
    for language, text, *_ in blocks_of(page):
        if language in ("python", "sh"):
            cells.append(new_code_cell("%%bash\n" * (language == "sh") + text.strip()))
        elif language == "prose":
            cells.append(new_markdown_cell(_relinked(re.sub(r"!\[.*\)\n", "", text), page).strip()))
        elif language != "text":
            cells.append(new_markdown_cell(f"```{language}\n{text}```"))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def _relinked(text, page):
    def from_root(link):
        return os.path.relpath(page.parent / link[0], ROOT)

    return re.sub(r"(?<=\]\()(?!http)[^)#]+", from_root, text)


if __name__ == "__main__":
    nbformat.write(notebook_of(PAGE), NOTEBOOK)
