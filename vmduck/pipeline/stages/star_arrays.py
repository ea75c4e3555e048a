"""Rows of `stars` or `track_stars` as the arrays that track fits take."""

import numpy as np
import pyarrow as pa

from vmduck.extinction import COLOUR_EXCESS
from vmduck.geometry import unit_vectors
from vmduck.pipeline.stages.arrays import floats
from vmduck.search.tracks.astrometry import DISTANT, given_parallax, pm_errors
from vmduck.search.tracks.model.stars import Stars

BACKGROUND = ("surface_density", "trait_density", "pm_density")
_PARALLAX_SIGMA_MAS = 0.1  # of a member's true parallax
_CORRELATIONS = ("rho_parallax_pmra", "rho_parallax_pmdec", "rho_pmra_pmdec")


def as_stars(
    rows: pa.Table, background: pa.Table | None = None, expected: float = DISTANT
) -> Stars:
    """`rows` has the columns of `track_stars`, and `expected` is the parallax of a member."""
    g, colour, ebv, parallax, parallax_error, pm_error, ratio = (
        floats(rows, name)[:, 0]
        for name in (
            *("phot_g_mean_mag", "bp_rp", "map_ebv", "parallax", "parallax_error"),
            *("pm_error", "error_ratio"),
        )
    )
    ratio = np.nan_to_num(ratio, nan=1.0).clip(0.1, 10)
    north = pm_errors(pm_error, parallax_error) * np.sqrt(2 / (1 + ratio**2))
    pull = (parallax - expected) / np.hypot(parallax_error, _PARALLAX_SIGMA_MAS)
    shift, covariance = given_parallax(
        np.column_stack([ratio * north, north]),
        floats(rows, *_CORRELATIONS) * _trust(parallax_error),
        pull,
    )
    densities = floats(background, *BACKGROUND).T if background else np.ones((3, rows.num_rows))
    return Stars(
        rows["source_id"].to_numpy(),
        directions(rows),
        floats(rows, "pmra", "pmdec") - shift,
        shift,
        covariance,
        g,
        colour - COLOUR_EXCESS * ebv,
        ebv,
        np.where(np.isnan(parallax_error), np.nan, parallax),
        parallax_error**2,
        *np.ascontiguousarray(densities),
    )


def directions(rows: pa.Table) -> np.ndarray:
    return unit_vectors(rows["ra"].to_numpy(), rows["dec"].to_numpy())


def _trust(parallax_error: np.ndarray) -> np.ndarray:
    """(n, 3): a parallax tells less of its own error where its true value is as much in doubt."""
    share = parallax_error / np.hypot(parallax_error, _PARALLAX_SIGMA_MAS)
    return np.column_stack([share, share, np.ones(len(share))])
