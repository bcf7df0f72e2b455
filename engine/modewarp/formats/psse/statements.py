"""The lines of `.con` and `.sub` files, as words."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...text_file import TextFile

# A string, in which a quote may stand if no blank follows it, a slash and the comment after it, or a bare word.
_WORD = re.compile(r"""(['"])(.*?)(?:\1(?![^\s,/])|$)|(/.*)|([^\s,][^\s,/]*)""")


class Statement(NamedTuple):
    """`words` are in capitals and without quotes."""

    line: int
    text: str
    words: list[str]


def split_words(text: str) -> list[str]:
    return [bare or string.strip() for _, string, comment, bare in _WORD.findall(text) if not comment]


def read_statements(path: Path) -> Iterator[Statement]:
    """Without comments and empty lines."""
    for number, line in TextFile(path):
        text = line.strip()
        words = split_words(text.upper())
        if words and words[0] != "COM" and not text.startswith(("!", "#", "@!")):
            yield Statement(number, text, words)
