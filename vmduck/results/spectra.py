"""A user's table of velocities and metallicities, as reference rows."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa

from vmduck.catalogs.columns import find_column, plain_name
from vmduck.catalogs.extras import RV, RV_ERROR
from vmduck.catalogs.reading import Catalog
from vmduck.catalogs.values import numbers
from vmduck.errors import VmduckError, did_you_mean
from vmduck.results.crossmatch.files import star_rows
from vmduck.warehouse.progress import Reporter

_MAX_RADIUS = 60.0  # arcsec
_ASSUMED = {"rv": 10.0, "feh": 0.2}  # errors, where a table gives none
_METALS = {
    "feh": "feh fehbest metallicity mh met",
    "feh_error": "feherror feherr efeh errfeh metallicityerror mherror mherr emh",
}
_FEH = (-7.0, 1.5)  # beyond lie only marks of absence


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
    standard = {ours: own for ours, own in columns.items() if ours.lower() not in _METALS}
    catalog = Catalog(path, standard, extras=True, only=(RV, RV_ERROR))
    metals = _metal_columns(catalog, {ours.lower(): own for ours, own in columns.items()})
    if RV not in catalog.mapping and "feh" not in metals:
        raise VmduckError(
            f"{path} has no column of velocities or metallicities. {' '.join(catalog.left_out)}"
            f"Name one with --column {RV}=NAME or --column feh=NAME."
        )
    by_id = by == "id" or (by is None and not catalog.has_positions)
    rows = star_rows(
        path, name, release, reporter, by_id=by_id, radius=radius, epoch=epoch, columns=standard
    )

    parts: dict[str, list[np.ndarray]] = {key: [] for key in ("rv", "rv_error", *_METALS)}
    for batch in catalog.batches(list(metals.values())):
        found = {"rv": batch.extras.get(RV), "rv_error": batch.extras.get(RV_ERROR)}
        found |= {ours: numbers(batch.raw[own])[0] for ours, own in metals.items()}
        for key, pieces in parts.items():
            column = found.get(key)
            pieces.append(np.full(len(batch.ids), np.nan) if column is None else column)
    values = {key: np.concatenate(own)[rows["entry"].to_numpy() - 1] for key, own in parts.items()}
    values["feh"][(values["feh"] < _FEH[0]) | (values["feh"] > _FEH[1])] = np.nan
    for key, assumed in _ASSUMED.items():
        given, error = np.isfinite(values[key]), values[f"{key}_error"]
        if lacking := np.count_nonzero(given & ~(error > 0)):
            reporter.warn(f"{lacking:,} values of {key} have no error, and are given {assumed:g}.")
        values[f"{key}_error"] = np.where(given, np.where(error > 0, error, assumed), np.nan)
    for key, own in values.items():
        rows = rows.append_column(key, pa.array(own, from_pandas=True))
    rows = rows.filter(np.isfinite(values["rv"]) | np.isfinite(values["feh"]))
    if not len(rows):
        raise VmduckError(f"No row of {path} has a velocity or a metallicity. Check its columns.")
    used = ", ".join(f"{ours}={own}" for ours, own in (catalog.mapping | metals).items())
    reporter.note(
        f"Read {len(rows):,} spectra, to match by {'id' if by_id else 'position'}: {used}"
    )
    return rows


def _metal_columns(catalog: Catalog, chosen: Mapping[str, str]) -> dict[str, str]:
    names, found = catalog.raw.names, {}
    plain = {
        plain_name(name.replace("[Fe/H]", "FeH").replace("[M/H]", "MH")): name for name in names
    }
    for ours, aliases in _METALS.items():
        if ours not in chosen:
            found[ours] = next((plain[alias] for alias in aliases.split() if alias in plain), None)
        elif not (found.setdefault(ours, find_column(names, chosen[ours]))):
            hint = did_you_mean(chosen[ours], names)
            raise VmduckError(f"{catalog.label} has no column {chosen[ours]!r}.{hint}")
    return {ours: own for ours, own in found.items() if own}
