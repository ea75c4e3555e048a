"""Find the line of names in a text table, and any line of units below it."""

import csv
import re
from collections.abc import Callable

from vmduck.catalogs.formats.aligned import Spans, placed

SEPARATORS = ",;\t| "
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?|Gaia E?DR\d \d+", re.I)
_UNITS_ROW = re.compile(r"\b(deg|degrees?|rad|mas|arcsec|mag|dex|k?m[ ./]s|kms)\b", re.I)
_TYPE = re.compile(r"(u?int|float|str|bytes|bool|object)\d*")
_POSITION = re.compile(r"_?(ra|dec?|glon|glat)(_?icrs|_?j2000|_?deg)?", re.I)
_ANGLE = re.compile(r"\W*(deg(rees?)?|rad|h|hours?|[hd]\W?m\W?s|°)\W*", re.I)
_DESCRIBED = re.compile(r"\W*(?:(?i:col(?:umn)?)\s+)?(?:\d+\W+)?([^\s:=,;]+)[\s:=]+(.+)")
_NEAR = 5  # lines below the names in which a row must show


def cells_of(line: str, separator: str) -> list[str]:
    line = line.lstrip("\ufeff#").rstrip("\r\n")
    if separator == " ":
        line = " ".join(line.split())
    return [c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def find_header(lines: list[str], is_known: Callable[[str], bool]) -> tuple[int, str]:
    """The header's line and separator. A comment counts only if rows like it follow at once."""
    best = (-1, 0, ",")
    for at, line in enumerate(lines):
        below = [other for other in lines[at + 1 : at + _NEAR] if other.strip()]
        rows = [other for other in below if not other.startswith("#")]
        is_comment = line.lstrip("\ufeff").startswith("#")
        if not line.strip() or (is_comment and not _heads_rows(below)):
            continue
        for separator in SEPARATORS:
            cells = cells_of(line, separator)
            known = sum(map(is_known, cells))
            if separator == " " and all(len(cells) != len(cells_of(row, " ")) for row in rows):
                continue
            if known >= 2:
                return at, separator
            if known > best[0]:
                best = (known, at, separator)
        if best[0] >= 0 and at > best[1] + 100:
            break
    if best[0] < 0:
        raise ValueError("it has no line of column names")
    _, at, separator = best
    return at, max(separator + SEPARATORS[:-1], key=lines[at].count)


def bare_separator(line: str) -> str | None:
    """The separator of a line that holds numbers alone, and so is no header."""
    for separator in ("\t", ";", "|", " ", ","):
        cells = [cell for cell in cells_of(line, separator) if cell]
        pair = len(cells) == 1 and separator != ","
        if cells and not pair and all(_NUMBER.fullmatch(cell) for cell in cells):
            return separator
    return None


def is_units(line: str) -> bool:
    return bool(_UNITS_ROW.search(line)) and not re.search(r"\d\d|\d[.,]\d", line)


def is_filler(line: str) -> bool:
    """Dashes, blanks or astropy's line of types."""
    return bool(re.fullmatch(r'[-=\s;,|"+#:]*', line) or _is_types(line))


def units_of(line: str, names: list[str], separator: str, spans: Spans | None) -> dict[str, str]:
    """Too few cells are set against one end, if only that end gives the positions degrees."""
    if separator == " ":
        line = line.replace("#", " ", 1)
        cells = placed(line, spans) or cells_of(line.replace(" / ", "/"), " ")
    else:
        cells = cells_of(line, separator)
    lacking = [""] * (len(names) - len(cells))
    options = [dict(zip(names, row, strict=False)) for row in (cells + lacking, lacking + cells)]
    if not lacking:
        return options[0]
    positions = [name for name in names if _POSITION.fullmatch(name)]
    fitting = [o for o in options if positions and all(_ANGLE.fullmatch(o[n]) for n in positions)]
    if len(fitting) != 1:
        raise ValueError(
            f"its row of units has {len(cells)} cells for {len(names)} columns, so they cannot be "
            "paired. Give each column a cell, or delete that row"
        )
    return fitting[0]


def descriptions_of(above: list[str], names: list[str]) -> dict[str, str]:
    """From lines such as `# rv: its meaning`, `# 3. rv = ...` and VizieR's `#Column rv ...`."""
    described = (_DESCRIBED.match(line) for line in above)
    return {found[1]: found[2].strip() for found in described if found and found[1] in names}


def _is_types(line: str) -> bool:
    return all(_TYPE.fullmatch(word) for word in re.split(r"[\s,;|]+", line.strip()))


def _heads_rows(below: list[str]) -> bool:
    """Whether the next line that is no line of units or dashes holds numbers."""
    row = next((line for line in below if not is_units(line) and not is_filler(line)), "#")
    words = re.split(r"[\s,;|]+", row.strip())
    return not row.startswith("#") and any(_NUMBER.fullmatch(word.strip('"')) for word in words)
