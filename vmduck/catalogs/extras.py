"""The optional columns of `stars` and of spectra, and which of their values are measurements."""

from collections.abc import Mapping

import numpy as np

from vmduck.catalogs.missing import is_fill, is_nines

CORRELATIONS = ("parallax_pmra_corr", "parallax_pmdec_corr", "pmra_pmdec_corr")
RV, RV_ERROR = "radial_velocity", "radial_velocity_error"
FEH, FEH_ERROR = "feh", "feh_error"
EXTRAS = (*CORRELATIONS, "ruwe", RV, RV_ERROR, "ebv")

IMPOSSIBLE = "a fill value, or impossible"
FEH_RANGE = (-8.0, 1.5)
_FASTEST = 5000.0  # km/s. No star comes near it, and marks of absence such as -9999 lie beyond.
# An error as wide as the halo's own spread says nothing about the star.
_WIDEST = {RV: (RV_ERROR, 100.0, "km/s"), FEH: (FEH_ERROR, 1.0, "dex")}
Voids = dict[str, dict[str, np.ndarray]]  # by column and reason, the rows whose value is none


def measured(given: Mapping[str, np.ndarray]) -> tuple[dict[str, np.ndarray], Voids]:
    """The columns that hold any measurement, and the values that they lost. Each has one reason."""
    values: dict[str, np.ndarray] = {}
    voids: Voids = {}
    for name, column in given.items():
        reasons = {IMPOSSIBLE: _is_impossible(name, column)}
        if name in _WIDEST:
            reasons |= _placeholders(name, column, given.get(_WIDEST[name][0]))
        voids[name] = {}
        for reason, rows in reasons.items():
            if (rows := rows & ~np.isnan(column)).any():
                voids[name][reason], column = rows, np.where(rows, np.nan, column)
        values[name] = column
    for name, (error, *_) in _WIDEST.items():
        if error in values:
            values[error] = np.where(np.isnan(values.get(name, np.nan)), np.nan, values[error])
    return {name: v for name, v in values.items() if not np.isnan(v).all()}, voids


def _placeholders(
    name: str, values: np.ndarray, errors: np.ndarray | None
) -> dict[str, np.ndarray]:
    """What catalogues write for a star that has no spectrum, or whose fit failed."""
    _, widest, unit = _WIDEST[name]
    if errors is None or not (errors > 0).any():  # a column of zeros gives no errors either
        errors = np.full(len(values), np.nan)
    marks, large = values == 0, np.abs(values) > 98
    marks[large] = is_nines(values[large])
    alike = np.count_nonzero(marks) >= max(3, np.count_nonzero(~np.isnan(values)) / 5)
    bare = np.isnan(errors) & (name == RV or not np.isnan(errors).all())
    return {
        f"an error above {widest:g} {unit}": errors > widest,
        "an error of 0 or less": errors <= 0,
        "a placeholder such as 0 or 99.9": marks & (bare | alike),
    }


def _is_impossible(name: str, values: np.ndarray) -> np.ndarray:
    if name in CORRELATIONS:
        return np.abs(values) > 1
    if name == RV:
        return (np.abs(values) > _FASTEST) | is_fill(values, 998)
    if name == FEH:
        return (values < FEH_RANGE[0]) | (values > FEH_RANGE[1])
    return is_fill(values) | (values < 0 if name == "ebv" else values <= 0)
