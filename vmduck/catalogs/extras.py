"""The optional columns of `stars`, and which of their values are measurements."""

from collections.abc import Mapping

import numpy as np

from vmduck.catalogs.missing import is_fill

CORRELATIONS = ("parallax_pmra_corr", "parallax_pmdec_corr", "pmra_pmdec_corr")
RV, RV_ERROR = "radial_velocity", "radial_velocity_error"
EXTRAS = (*CORRELATIONS, "ruwe", RV, RV_ERROR, "ebv")

_FASTEST = 5000.0  # km/s. No star comes near it, and marks of absence such as -9999 lie beyond.


def measured(given: Mapping[str, np.ndarray]) -> tuple[dict[str, np.ndarray], dict[str, int]]:
    """The columns that hold any measurement, and how many impossible values each one lost."""
    values, impossible = {}, {}
    for name, column in given.items():
        bad = _is_impossible(name, column)
        values[name], impossible[name] = np.where(bad, np.nan, column), int(bad.sum())
    if RV in values:  # some catalogues write 0 for a star that has no spectrum
        values[RV][(values[RV] == 0) & np.isnan(values.get(RV_ERROR, np.nan))] = np.nan
    if RV_ERROR in values:
        values[RV_ERROR] = np.where(np.isnan(values.get(RV, np.nan)), np.nan, values[RV_ERROR])
    return {name: v for name, v in values.items() if not np.isnan(v).all()}, impossible


def _is_impossible(name: str, values: np.ndarray) -> np.ndarray:
    if name in CORRELATIONS:
        return np.abs(values) > 1
    if name == RV:
        return (np.abs(values) > _FASTEST) | is_fill(values, 998)
    return is_fill(values) | (values < 0 if name == "ebv" else values <= 0)
