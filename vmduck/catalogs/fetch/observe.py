"""Turn the true values of gdr2mock (Rybizki et al. 2018) into simulated measurements.

A star's id and noise come from a hash of its own values, so they are the same in whichever
chunk or download it arrives.
"""

import healpy
import numpy as np
import pyarrow as pa
from pandas.util import hash_array
from scipy.special import ndtri

from vmduck.catalogs.extras import RV, RV_ERROR
from vmduck.catalogs.fetch.chunks import ID_BITS, ID_LEVEL

MAX_SIGMAS = 5  # the noise is clipped here, so a query can tell which stars might pass a cut
FLUXES = tuple(f"phot_{b}_mean_flux{end}" for b in ("g", "bp", "rp") for end in ("", "_error"))


def observe(truth: pa.Table, seed: int) -> pa.Table:
    """Give unique ids and BP-RP, and scatter each value by its error. Positions stay."""
    stars = {
        name: truth[name].to_numpy().astype(float)
        for name in truth.column_names
        if name != "source_id"
    }
    key = np.zeros(len(truth), dtype=np.uint64)
    for name in ("ra", "dec", "parallax", "pmra", "pmdec", "phot_g_mean_mag"):
        key = hash_array(key ^ stars[name].view(np.uint64))

    errors = {name: stars[f"{name}_error"] for name in ("parallax", "pmra", "pmdec")}
    for band in ("g", "bp", "rp"):
        flux, error = (stars.pop(f"phot_{band}_mean_flux{end}", np.nan) for end in ("", "_error"))
        with np.errstate(divide="ignore", invalid="ignore"):
            errors[f"phot_{band}_mean_mag"] = 2.5 / np.log(10) * np.divide(error, flux)
    if RV in stars:  # the catalogue knows every star's, and only one with an error was "measured"
        errors[RV] = stars.get(RV_ERROR, np.full(len(truth), np.nan))
        stars[RV] = np.where(errors[RV] > 0, stars[RV], np.nan)
    state = hash_array(key ^ np.uint64(seed))
    for name, sigma in errors.items():
        state = hash_array(state)
        normal = ndtri(((state >> np.uint64(12)) + 0.5) / 2**52).clip(-MAX_SIGMAS, MAX_SIGMAS)
        if name in stars:
            stars[name] += normal * np.where(np.isfinite(sigma), sigma, 0)
    if "bp_rp" not in stars:
        stars["bp_rp"] = stars.pop("phot_bp_mean_mag") - stars.pop("phot_rp_mean_mag")

    # The catalogue's source_id is only the pixel, which neighbours share. Fill in the low bits.
    pixel = healpy.ang2pix(2**ID_LEVEL, stars["ra"], stars["dec"], nest=True, lonlat=True)
    ids = (pixel << ID_BITS) | (key >> np.uint64(64 - ID_BITS)).astype(np.int64)
    return pa.table(
        {"source_id": ids} | {n: pa.array(v, from_pandas=True) for n, v in stars.items()}
    )
