"""The columns in which spectroscopic surveys disown their own measurements."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vmduck.catalogs.extras import FEH, RV
from vmduck.catalogs.values import numbers


class Flag(NamedTuple):
    voids: tuple[str, ...]  # the standard columns that it is about
    words: str
    is_set: Callable[[pa.ChunkedArray], np.ndarray]


def _bits(column: pa.ChunkedArray) -> np.ndarray:
    return np.nan_to_num(numbers(column)[0]).clip(0, 2**62).astype(np.int64)


def _is_no_star(column: pa.ChunkedArray) -> np.ndarray:
    return pc.match_substring_regex(column, "(?i)galaxy|qso").fill_null(False).to_numpy()


FLAGS = {
    # DESI's Milky Way Survey
    "rvs_warn": Flag((RV, FEH), "is not 0", lambda column: _bits(column) != 0),
    "rr_spectype": Flag((RV, FEH), "is no star", _is_no_star),
    # SDSS advises 0 or 16 for SEGUE's velocities.
    "zwarning": Flag((RV, FEH), "is not 0 or 16", lambda column: _bits(column) & ~16 != 0),
    # APOGEE
    "aspcapflag": Flag((FEH,), "has STAR_BAD", lambda column: _bits(column) & 2**23 != 0),
}
