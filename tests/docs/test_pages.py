"""The links of the docs resolve, and the commands and flags that they show exist."""

import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from tests.helpers import frame
from vmduck.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
FLAG = re.compile(r"(?<![\w-])--?[a-z][\w-]*")
PROGRAM = get_command(app)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def links(page):
    for link in re.findall(r"\]\(([^)]+)\)", prose(page)):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def typed_commands(page):
    """The words after `vmduck` in each command of the page's shell blocks."""
    for language, script in FENCE.findall(page.read_text(encoding="utf-8")):
        if language in ("sh", "bash", ""):
            script = re.sub(r"\\\n|< \S+$", " ", script, flags=re.MULTILINE)
            for text in re.findall(r"""\bvmduck ((?:"[^"]*"|'[^'\n]*'|[^\n"#])*)""", script):
                yield shlex.split(text)


def descend(words):
    command, words = PROGRAM, list(words)
    while hasattr(command, "commands") and words and not words[0].startswith("-"):
        assert words[0] in command.commands, f"there is no command {words[0]}"
        command = command.commands[words.pop(0)]
    return command, words


def flags(command):
    own = {flag for p in command.params for flag in [*p.opts, *p.secondary_opts]}
    return own.union({"--help"}, *map(flags, getattr(command, "commands", {}).values()))


@each_page
def test_links_and_anchors_resolve(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchors(target).count(anchor) == 1, f"{target.name}#{anchor}"


def test_the_readme_lists_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {target for target, _ in links(PAGES[0])}


@each_page
def test_commands_in_blocks_parse(page):
    for words in typed_commands(page):
        command, rest = descend(words)
        command.make_context("vmduck", rest)  # raises on what it does not know


@each_page
def test_commands_and_flags_in_the_text_exist(page):
    for span in re.findall(r"`([^`]+)`", prose(page)):
        first, *words = span.split()
        if first == "vmduck":
            command, _ = descend([] if words[:1] == ["COMMAND"] else words)
        elif first in PROGRAM.commands:
            command = PROGRAM.commands[first]
        elif first.startswith("-"):
            command = PROGRAM
        else:
            continue
        assert set(FLAG.findall(span)) <= flags(command), span


def test_the_queries_in_commands_run(built):
    words = [word for page in PAGES for command in typed_commands(page) for word in command]
    queries = [word for word in words if "FROM " in word]
    assert len(queries) > 5
    for query in queries:
        assert len(frame(built, query).columns) > 1
