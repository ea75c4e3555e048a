"""Reddening from outside the stars: a HEALPix file, or a map of the dustmaps package."""

from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from vmduck.errors import VmduckError
from vmduck.geometry import unit_vectors
from vmduck.settings.dust import DUSTMAPS, OWN_SOURCES
from vmduck.skymaps import read_map


def look_up(source: str, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    """E(B-V), for a `dust.source` that is no word of OWN_SOURCES."""
    if source not in DUSTMAPS:
        return read_map(source, "ebv").at(unit_vectors(ra, dec))
    from astropy.coordinates import SkyCoord

    return np.nan_to_num(_query(source)(SkyCoord(ra, dec, unit="deg")))


def require_readable(source: str) -> None:
    """Fail before a build does any work."""
    if source not in OWN_SOURCES:
        look_up(source, np.zeros(1), np.zeros(1))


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
