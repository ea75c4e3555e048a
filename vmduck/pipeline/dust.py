"""Reddening from outside the stars: a HEALPix file, or a map of the dustmaps package."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from vmduck.errors import VmduckError
from vmduck.geometry import unit_vectors
from vmduck.settings.dust import DUSTMAPS, OWN_SOURCES, dust_file
from vmduck.skymaps.quantities import REDDENING
from vmduck.skymaps.reading import read_map
from vmduck.warehouse.table import Run


def look_up(run: Run, patch: Mapping[str, Any], ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    """E(B-V) at points of a patch, for a `dust.source` that is no word of OWN_SOURCES.

    A file needs values only at the patch's stars. A point beyond them takes the nearest one's.
    """
    if (source := run.settings["dust.source"]) in DUSTMAPS:
        return _from_dustmaps(source, ra, dec)
    sky, points = read_map(dust_file(run.settings), REDDENING), unit_vectors(ra, dec)
    ebv = sky.at(points)
    if sky.is_whole:
        return ebv
    stars = _stars_in(run, patch)
    if warning := sky.check_cover(stars, f"stars of patch {patch['patch_id']}"):
        run.note(warning)
    if (blank := np.isnan(ebv)).any() and not blank.all():
        from scipy.spatial import KDTree

        ebv[blank] = ebv[~blank][KDTree(points[~blank]).query(points[blank])[1]]
    return np.nan_to_num(ebv)


def require_readable(values: Mapping[str, Any], warn: Callable[[str], None]) -> None:
    """Fail before a build does any work, and say how a file is read."""
    if (source := values["dust.source"]) in DUSTMAPS:
        _from_dustmaps(source, np.zeros(1), np.zeros(1))
    elif source not in OWN_SOURCES:
        read_map(dust_file(values), REDDENING, warn)


def _stars_in(run: Run, patch: Mapping[str, Any]) -> np.ndarray:
    """(n, 3) vectors."""
    import pyarrow.parquet as pq

    centre, found = unit_vectors(patch["ra"], patch["dec"]), [np.zeros((0, 3))]
    for file in run.files["stars"].values():
        rows = pq.ParquetFile(file.path).read(["ra", "dec"])
        stars = unit_vectors(rows["ra"].to_numpy(), rows["dec"].to_numpy())
        found.append(stars[stars @ centre > np.cos(np.radians(patch["radius"]))])
    return np.concatenate(found)


def _from_dustmaps(source: str, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    from astropy.coordinates import SkyCoord

    return np.nan_to_num(_query(source)(SkyCoord(ra, dec, unit="deg")))


@lru_cache(maxsize=1)
def _query(source: str) -> Any:
    module, name = DUSTMAPS[source]
    try:
        return getattr(import_module(f"dustmaps.{module}"), name)()
    except ImportError:
        raise VmduckError(
            f"dust.source = {source!r} needs the dustmaps package. Run `pip install dustmaps`."
        ) from None
    except OSError:
        raise VmduckError(
            f"dustmaps has not downloaded that map. Run `python -c 'import dustmaps.{module} as m; "
            "m.fetch()'`, or use `--set dust.source=stars`."
        ) from None
