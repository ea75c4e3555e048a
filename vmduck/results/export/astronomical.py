"""FITS, VOTable, ECSV and MRT, which astropy writes from memory."""

import json
import unicodedata
from pathlib import Path
from typing import Any

import astropy.table
import astropy.units as u
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vmduck.errors import VmduckError
from vmduck.results.export.mrt import write_mrt
from vmduck.results.export.ucds import ucds
from vmduck.results.export.votable import write_votable
from vmduck.warehouse.table import Column, Table

# Rows times columns. The others are encoded value by value in Python, which is slow.
MAX_VALUES = {"fits": 50_000_000, "votable": 10_000_000, "ecsv": 10_000_000, "mrt": 5_000_000}
_SYMBOLS = {"°": " deg", "√": "sqrt", "×": "x", "−": "-", "–": "-", "±": "+/-", "λ": "lambda"}


def write_with_astropy(
    table: Table,
    batches: pa.RecordBatchReader,
    style: str,
    origin: dict[str, Any],
    epoch: float | None,
    path: Path,
) -> int:
    limit, kept, count = MAX_VALUES[style] // len(table.columns), [], 0
    for batch in batches:
        kept.append(batch)
        count += len(batch)
        if count > limit:
            raise VmduckError(
                f"A {style} export holds at most {limit:,} rows of {len(table.columns)} columns. "
                "Select less, or write .parquet, .csv or .duckdb, which have no limit."
            )
    values = pa.Table.from_batches(kept, batches.schema)
    rows = astropy_table(table, _for_ecsv(values) if style == "ecsv" else values)
    if style == "fits":
        rows = _for_fits(rows, table.name)
        rows.meta.update(_cards(origin))
        rows.write(path, format="fits")
    elif style == "votable":
        with path.open("wb") as file:
            write_votable(table, rows, origin, epoch, file)
    elif style == "mrt":
        note = f"Written by vmduck {origin['version']}. Release: {origin['release'] or 'unknown'}."
        note += f" The searched stars' positions are ICRS, at J{epoch:.1f}." if epoch else ""
        write_mrt(_for_fits(rows, table.name), ascii_text(note), path)
    else:
        rows.meta["provenance"] = origin
        rows.write(path, format="ascii.ecsv")
    return count


def astropy_table(table: Table, rows: pa.Table) -> astropy.table.Table:
    columns = [_column(c, values) for c, values in zip(table.columns, rows.columns, strict=True)]
    for column, ucd in zip(columns, ucds(table.columns), strict=True):
        column.meta.update({"ucd": ucd} if ucd else {})
    return astropy.table.Table(columns, meta={"description": table.meaning}, copy=False)


def _column(column: Column, values: pa.ChunkedArray) -> astropy.table.Column:
    """NULLs are filled before NumPy sees them, or it would round the integers to floats."""
    if pa.types.is_unsigned_integer(values.type) or pa.types.is_int8(values.type):
        fits = (pc.max(values).as_py() or 0) < 2**63  # FITS and VOTable lack these types
        values = values.cast(pa.int64() if fits else pa.string())
    if pa.types.is_boolean(values.type):
        data = values.fill_null(False).to_numpy()
    elif pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
        data = values.fill_null(0).to_numpy()
    else:
        texts = [text or "" for text in values.to_pylist()]
        # VOTable counts UTF-16 units, of which some characters take two.
        width = max((len(text.encode("utf-16-le")) // 2 for text in set(texts)), default=1)
        data = np.array(texts, dtype=f"U{max(width, 1)}")
    unit, meaning = u.Unit(column.unit, parse_strict="silent"), column.meaning
    if isinstance(unit, u.UnrecognizedUnit):
        unit, meaning = None, f"{meaning} [{column.unit}]"
    facts = {"name": column.name, "unit": unit if column.unit else None, "description": meaning}
    if values.null_count:
        return astropy.table.MaskedColumn(data, mask=values.is_null().to_numpy(), **facts)
    return astropy.table.Column(data, **facts)


def _for_ecsv(rows: pa.Table) -> pa.Table:
    """Readers drop a line that starts with #, even inside quotes."""
    columns = [
        pc.replace_substring_regex(c, r"\n\s*#", " | #") if pa.types.is_string(c.type) else c
        for c in rows.columns
    ]
    return pa.table(columns, names=rows.column_names)


def _for_fits(rows: astropy.table.Table, name: str) -> astropy.table.Table:
    """FITS is ASCII, and marks a NULL integer with a value that must be otherwise unused."""
    meta = {"EXTNAME": name, "comments": [ascii_text(rows.meta["description"])]}
    columns = []
    for number, column in enumerate(rows.itercols(), 1):
        if "ucd" in column.meta:
            meta[f"TUCD{number}"] = column.meta["ucd"]
        if column.dtype.kind == "U":
            texts = np.ma.filled(column, "").tolist()
            data = np.array([ascii_text(text) for text in texts], dtype=bytes)
            column = astropy.table.Column(data, column.name, description=column.description)
        elif np.ma.is_masked(column) and column.dtype.kind in "bi":
            column = column.astype(np.int16) if column.dtype.kind == "b" else column
            used, null = set(column.compressed().tolist()), int(np.iinfo(column.dtype).min)
            while null in used:
                null += 1
            column.fill_value = null
        column = column.copy(copy_data=False)
        column.name = ascii_text(column.name)
        if column.description:
            column.description = meta[f"TCOMM{number}"] = ascii_text(column.description)
        columns.append(column)
    return astropy.table.Table(columns, meta=meta, copy=False)


def _cards(origin: dict[str, Any]) -> dict[str, Any]:
    """PROVENAN has everything, as JSON without what FITS readers misread in a continued card."""
    text = json.dumps(origin, separators=(",", ":"))
    for character in " '&":
        text = text.replace(character, f"\\u{ord(character):04x}")
    return {
        "CREATOR": f"vmduck {origin['version']}",
        "SEED": origin["seed"],
        "RELEASE": ascii_text(origin["release"] or "unknown"),
        "LONGSTRN": "OGIP 1.0",
        "PROVENAN": text,
    }


def ascii_text(text: str) -> str:
    """Spell out Greek letters, drop accents, and escape what is left."""
    if text.isascii() and text.isprintable():
        return text
    return "".join(map(_ascii_character, unicodedata.normalize("NFKD", text.replace("²", "^2"))))


def _ascii_character(character: str) -> str:
    name = unicodedata.name(character, "")
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if name.startswith("GREEK") and " LETTER " in name:
        return name.split()[-1].lower() if "SMALL" in name else name.split()[-1].title()
    if character.isascii():
        return character if character.isprintable() else " "
    return "" if unicodedata.combining(character) else character.encode("unicode_escape").decode()
