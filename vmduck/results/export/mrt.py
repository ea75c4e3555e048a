"""The machine-readable table of the AAS journals."""

import io
from pathlib import Path
from textwrap import fill

import astropy.table
import astropy.units as u
import numpy as np

from vmduck.errors import VmduckError

_WIDTH = 80  # of the header
_LEAST_FIXED, _MOST_FIXED = 1e-4, 1e9  # beyond which a column is written with exponents


def write_mrt(rows: astropy.table.Table, note: str, path: Path) -> None:
    """All their text is ASCII. The title and authors are left for the user."""
    if not len(rows):
        raise VmduckError("There are no rows, and an MRT cannot be empty. Write .vot or .ecsv.")
    text = io.StringIO()
    astropy.table.Table(list(map(_column, rows.itercols()))).write(text, format="ascii.mrt")
    caption = fill(f"Table: {rows.meta['comments'][0]}", _WIDTH, subsequent_indent="    ")
    note = fill(f"Note: {note}", _WIDTH, subsequent_indent="    ")
    whole = text.getvalue().replace("Table:", caption, 1).replace("\nNotes:", f"\n{note}", 1)
    path.write_text(whole, encoding="ascii")


def _column(column: astropy.table.Column) -> astropy.table.Column:
    """The format has only integers, finite numbers and text, and a blank for what is missing."""
    values, missing = np.ma.getdata(column).view(np.ndarray), np.ma.getmaskarray(column)
    name, unit, meaning = "_".join(column.name.split()), column.unit, column.description
    form = None
    if values.dtype.kind == "f":
        missing = missing | ~np.isfinite(values)
        values = np.where(missing, 0.0, values.astype(float))
        form = _float_format(np.abs(values[values != 0]), unit)
    elif values.dtype.kind in "bi":
        values = values.astype(np.int64)
        form = f"{max(len(str(values.min())), len(str(values.max())))}d"
    else:
        values = np.char.strip(values.astype(str))
        missing = missing | (values == "")
    if missing.all():  # astropy would give it no width, and so misplace all later columns
        values, missing, form, meaning = np.full(len(values), " "), ~missing, None, f"? {meaning}"
    facts = {"name": name, "unit": unit, "description": meaning or name, "format": form}
    if missing.any():
        return astropy.table.MaskedColumn(values, mask=missing, **facts)
    return astropy.table.Column(values, **facts)


def _float_format(sizes: np.ndarray, unit: u.UnitBase | None) -> str:
    if sizes.max(initial=0) > _MOST_FIXED or (unit is None and sizes.min(initial=1) < _LEAST_FIXED):
        return ".6e"
    return ".8f" if unit == u.deg else ".6f"
