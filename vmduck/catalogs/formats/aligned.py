"""Text whose columns are set apart by blanks, where a blank may stand for a missing value."""

import re
from collections.abc import Sequence

Spans = list[tuple[int, int]]
_WORD = re.compile(r"\S+(?: / \S+)*")  # astropy prints a unit as mas / yr


def column_spans(lines: Sequence[str], n: int) -> Spans | None:
    """Where each of `n` columns lies in the lines that have them all, unless any two overlap."""
    rows = [[word.span() for word in _WORD.finditer(line.replace("#", " ", 1))] for line in lines]
    full = [row for row in rows if len(row) == n]
    spans = [(min(a for a, _ in own), max(b for _, b in own)) for own in zip(*full, strict=True)]
    apart = all(a[1] < b[0] for a, b in zip(spans, spans[1:], strict=False))  # noqa: RUF007
    return spans if len(full) > 1 and apart and not any("\t" in line for line in lines) else None


def placed(line: str, spans: Spans | None) -> list[str] | None:
    """A cell for each column, unless some word lies under none of them, or under two."""
    if not spans:
        return None
    cells = [""] * len(spans)
    for word in _WORD.finditer(line):
        under = [k for k, (a, b) in enumerate(spans) if word.start() < b and word.end() > a]
        if len(under) != 1:
            return None
        cells[under[0]] = f"{cells[under[0]]} {word[0]}".lstrip()
    return cells


def squeezed(line: str, spans: Spans | None) -> str:
    """With one space between cells. A last line with no end may be cut, and is not filled."""
    words = line.split()
    uneven = spans and words and len(words) != len(spans) and line.endswith(("\n", "\r"))
    if uneven and not line.startswith("#") and '"' not in line and (cells := placed(line, spans)):
        words = [f'"{cell}"' for cell in cells]
    return " ".join(words) + "\n"
