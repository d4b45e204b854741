"""A page of the manual as a list of its prose and its fenced blocks."""

import re
from typing import NamedTuple

_FENCED = re.compile(
    r"^(?:<!-- (file|from|not run): ([^\n]+) -->\n)?```(\S*)\n(.*?)^```\n", re.MULTILINE | re.DOTALL
)


class Block(NamedTuple):
    language: str  # "prose" for what lies between the fences
    text: str
    marker: str | None = None  # docs/reference/development.md explains the markers.
    argument: str | None = None


def blocks_of(page):
    text, blocks, end = page.read_text(encoding="utf-8"), [], 0
    for match in _FENCED.finditer(text):
        marker, argument, language, body = match.groups()
        blocks += Block("prose", text[end : match.start()]), Block(language, body, marker, argument)
        end = match.end()
    return [block for block in [*blocks, Block("prose", text[end:])] if block.text.strip()]
