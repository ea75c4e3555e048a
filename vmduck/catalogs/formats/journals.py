"""Tables that are read whole: those of journals (MRT, CDS) and IPAC, by astropy, and JSON."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import pyarrow as pa

from vmduck.catalogs.formats.base import RawTable, distinct_names, open_bytes
from vmduck.catalogs.formats.columnar import read_memory
from vmduck.files import encoding_of

_DESCRIBED = "Byte-by-byte Description of file"
_IPAC = re.compile(
    r"(\\.*\n|\s*\n)*(\|.*\|[ \t]*\n)+ *[^|\s-]|(\\.*\n|\s*\n)*(\|.*\|[ \t]*\n)+ +-?\d"
)


def read_whole_text(path: Path, head: str) -> RawTable | None:
    """None unless the file, which begins with `head`, is of one of these kinds."""
    readme = path.with_name("ReadMe")
    if head.lstrip().startswith(("{", "[{", "[\n", "[ ")):
        return _json(_text(path))
    if _DESCRIBED.lower() in head.lower() and not head.startswith("#"):
        return _by_astropy(_text(path), "mrt")
    if _IPAC.match(head) and re.search(
        r"(?m)^\\|\|\s*(double|real|float|long|int|char|[dilrfc])\s*\|", head
    ):
        return _by_astropy(_text(path), "ipac")
    name = path.name.removesuffix(".gz")
    if name.endswith(".dat") and readme.is_file():
        for part in _text(readme).split(_DESCRIBED)[1:]:
            if name in part.partition("\n")[0].replace(",", " ").split():
                rules = re.split(r"(?m)^-{20,}\s*\n", part)
                header = f"{_DESCRIBED}: {name}\n" + f"{'-' * 80}\n".join(["", *rules[1:3], ""])
                return _by_astropy(header + _text(path), "mrt")
    return None


def _text(path: Path) -> str:
    with open_bytes(path) as stream:
        content = stream.read()
    text = content.decode(encoding_of(content[: 1 << 20]), "replace").lstrip("\ufeff")
    return re.sub(r"\r\n?", "\n", text)


def _by_astropy(text: str, kind: str) -> RawTable:
    from astropy.io import ascii

    try:
        with warnings.catch_warnings(action="ignore"):
            table = ascii.read(text.splitlines(), format=kind, guess=False)
    except (ValueError, IndexError, AttributeError) as error:
        raise ValueError(
            f"it looks like an {kind.upper()} table, but is not whole: {error}"
        ) from None
    if not len(table):
        raise ValueError("it describes a table, and holds no rows. Give the file of the rows")
    raw = read_memory(table)
    raw.header = text[:20_000]
    return raw


def _json(text: str) -> RawTable:
    """The archive's form, records or columns. Numbers stay text, so ids keep their digits."""
    numbers: dict[str, Any] = {"parse_int": str, "parse_float": str, "parse_constant": str}
    try:
        try:
            whole = json.loads(text, **numbers)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            whole = [json.loads(line, **numbers) for line in text.splitlines() if line.strip()]
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"it is JSON that is damaged or cut short ({error})") from None
    try:
        names, units, values = _json_columns(whole)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise ValueError("it is JSON, but not a table") from None
    texts = ([None if v is None else str(v) for v in column] for column in values)
    raw = read_memory(pa.table([pa.array(column, pa.string()) for column in texts], names))
    raw.units = dict(zip(names, units, strict=False))
    return raw


def _json_columns(whole: Any) -> tuple[list[str], list[str], list[Any]]:
    if isinstance(whole, list):
        names = list(dict.fromkeys(name for row in whole for name in row))
        return names, [], [[row.get(name) for row in whole] for name in names]
    if not (fields := whole.get("metadata") or whole.get("columns")):
        columns = [list(v.values()) if isinstance(v, dict) else v for v in whole.values()]
        if not all(isinstance(column, list) for column in columns):
            raise TypeError("a column is no list")
        return list(whole), [], columns
    fields = [field if isinstance(field, dict) else {"name": field} for field in fields]
    values = list(zip(*whole["data"], strict=True)) or [()] * len(fields)
    return (
        distinct_names([f["name"] for f in fields]),
        [f.get("unit") or "" for f in fields],
        values,
    )
