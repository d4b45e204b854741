"""The manual as a site: ./run sphinx-build -W -n docs build/manual"""

import sys
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.highlighting import lexers

import hpc_floquet

sys.path.insert(0, str(Path(__file__).parent / "tools"))

project = "hpc_floquet"
release = hpc_floquet.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinxarg.ext", "generated_pages"]

myst_heading_anchors = 4
highlight_language = "text"
lexers["csv"] = TextLexer()
# Typographic dashes would turn --flag into –flag.
smartquotes = False

# Docstrings and --help put code between single backticks.
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
add_module_names = False

html_theme = "furo"
html_title = f"hpc_floquet {release}"
html_show_copyright = False
