"""A user's table of velocities and metallicities, as reference rows."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa

from vmduck.catalogs.choosing import UNUSED
from vmduck.catalogs.columns import ERRORS, find_column
from vmduck.catalogs.extras import FEH, RV
from vmduck.catalogs.flags import FLAGS
from vmduck.catalogs.reading import Catalog
from vmduck.errors import VmduckError
from vmduck.results.crossmatch.files import matchable_rows, open_list, read_stars
from vmduck.warehouse.progress import Reporter

_MAX_RADIUS = 60.0  # arcsec
_STORED = {RV: ("rv", 10.0), FEH: ("feh", 0.2)}  # the name, and the error where none is given


def spectrum_rows(
    path: Path,
    name: str,
    release: str | None,
    reporter: Reporter,
    *,
    by: str | None,
    radius: float,
    epoch: float | None,
    columns: Mapping[str, str],
) -> pa.Table:
    """The rows of `reference_spectra`. They match by position, unless the table has only ids."""
    if radius > _MAX_RADIUS:
        raise VmduckError(f"--radius must be at most {_MAX_RADIUS:g} arcseconds for spectra.")
    ignored = {s.lower() for s, own in columns.items() if own.lower() == UNUSED} & FLAGS.keys()
    named = {name: own for name, own in columns.items() if name.lower() not in ignored}
    catalog = open_list(path, named, by_id=by == "id", measures=[*ERRORS, *ERRORS.values()])
    has_ids = "source_id" in catalog.mapping
    by_id = by == "id" if by else has_ids and not catalog.has_positions
    flags = {f: own for f in FLAGS if (own := find_column(catalog.raw.names, f))}
    flags = {flag: own for flag, own in flags.items() if flag not in ignored}
    if not (by_id or has_ids):
        catalog.require("ra", "dec")
    _require_measures(catalog)
    spectra = read_stars(catalog, by_id=by_id, keep=list(flags.values()))
    for flag, own in flags.items():
        voids, words, is_set = FLAGS[flag]
        for measure in voids:
            reason = f"{own} {words}, which --column {flag}=none overlooks"
            spectra.blank(measure, reason, is_set(spectra.kept[own]))
    neither = np.isnan(spectra.column(RV)) & np.isnan(spectra.column(FEH))
    spectra.drop("no velocity or metallicity", neither)
    rows = matchable_rows(spectra, name, release, by_id=by_id, radius=radius, epoch=epoch)
    spectra.report(reporter)

    for measure, (stored, assumed) in _STORED.items():
        values, errors = (spectra.column(n)[spectra.usable] for n in (measure, ERRORS[measure]))
        given = ~np.isnan(values)
        if lacking := np.count_nonzero(given & np.isnan(errors)):
            reporter.warn(
                f"{lacking:,} values of {stored} have no error, and are given {assumed:g}."
            )
        errors = np.where(given, np.nan_to_num(errors, nan=assumed), np.nan)
        rows = rows.append_column(stored, pa.array(values, from_pandas=True))
        rows = rows.append_column(f"{stored}_error", pa.array(errors, from_pandas=True))
    velocities, metals = (len(rows) - rows[stored].null_count for stored in ("rv", "feh"))
    if not velocities and RV not in map(str.lower, columns):
        reporter.warn(f"{path} gives no velocity. If it has any, give --column {RV}=NAME.")
    reporter.note(
        f"Read {len(rows):,} spectra, with {velocities:,} velocities and {metals:,} metallicities, "
        f"to match by {'id' if by_id else 'position'}."
    )
    return rows


def _require_measures(catalog: Catalog) -> None:
    for measure in _STORED:
        if measure in catalog.left_out and measure not in catalog.mapping:
            raise VmduckError(catalog.left_out[measure])
    if not _STORED.keys() & catalog.mapping.keys():
        remedy = f"Name one with --column {RV}=NAME or --column {FEH}=NAME."
        raise catalog.lacks("velocities or metallicities", remedy)
