"""A result as a notebook shows it."""

import html
from importlib import import_module
from typing import Any

from hpc_floquet.runtime.optional import MissingLibraryError


def preformatted(text: str) -> str:
    return f"<pre>{html.escape(text)}</pre>"


def with_picture(table: str, result: Any) -> str:
    """The HTML `table`, and beside it a small picture of `result` if matplotlib is installed."""
    try:
        # A notebook asks the result itself, so this is the one call that goes up the layers.
        picture = import_module("hpc_floquet.plots.notebook").image_tag(result)
    except MissingLibraryError:
        picture = ""
    style = "display:flex;flex-wrap:wrap;align-items:flex-start;gap:1em"
    return f'<div style="{style}"><div>{table}</div>{picture}</div>'
