"""The code blocks of the docs, for the tests that run them."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

import pytest

from ecgdl.cli.main import main

ROOT = Path(__file__).parents[1]


class Block(NamedTuple):
    """A fenced block. `file` is the name after the language, as in "```csv rows.csv", or empty."""

    language: str
    file: str
    text: str


def anchor(heading):
    """What follows the # in a link to this heading."""
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def page_text(page):
    """A page, named by its path in the repository. With an anchor, as in "docs/python.md#notebooks", that section."""
    path, _, wanted = page.partition("#")
    text = (ROOT / path).read_text(encoding="utf-8")
    if not wanted:
        return text
    (heading,) = [found for found in re.finditer(r"(?m)^(##+) (.*)", text) if anchor(found[2]) == wanted]
    next_section = rf"(?m)^#{{2,{len(heading[1])}}} "
    return re.split(next_section, text[heading.end() :])[0]


def all_blocks(page):
    """The blocks of a page that name a language, in order."""
    return [Block(*found) for found in re.findall(r"```(\w+) ?(\S*)\n(.*?)```", page_text(page), re.DOTALL)]


def blocks(page, language):
    """The text of each block in one language."""
    return [block.text for block in all_blocks(page) if block.language == language]


def run_command(line, *options):
    """Run a page's `ecgdl ...` line in this process, with more options. It must succeed."""
    with pytest.raises(SystemExit) as stopped:
        main([*shlex.split(line, comments=True)[1:], *options])
    assert stopped.value.code == 0, line
