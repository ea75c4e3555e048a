"""Samples of the stars, to draw behind the results."""

from functools import cache

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from vmduck.geometry import GreatCircle, unit_vectors
from vmduck.pipeline.cuts import FIDUCIAL_IDS

MAX_DRAWN = 3000
_COLUMNS = 'source_id, ra, "dec", pmra, pmdec, phot_g_mean_mag, bp_rp'
_IDS = {"stars": "stars", "fiducial_stars": FIDUCIAL_IDS}
_PER_PATCH, _MAX_KEPT = 150_000, 2_000_000  # stars of a table that are held in memory


class Field:
    """Stars are chosen by a hash of their id, so overlapping patches show no seam."""

    def __init__(self, con: DuckDBPyConnection) -> None:
        self._con = con
        self._sample = cache(self._read)

    def _read(self, table: str) -> tuple[pd.DataFrame, np.ndarray]:
        ((size, n_patches),) = self._con.sql(
            f"SELECT count(*), (SELECT count(*) FROM patches) FROM {_IDS[table]}"
        ).fetchall()
        one_in = 1 + size // min(_PER_PATCH * max(n_patches, 1), _MAX_KEPT)
        stars = self._con.sql(f"""
            WITH chosen AS (FROM {_IDS[table]} WHERE hash(source_id) % {one_in:d} = 0)
            SELECT {_COLUMNS} FROM stars SEMI JOIN chosen USING (source_id)
            ORDER BY hash(source_id)
        """).df()
        return stars, unit_vectors(stars["ra"], stars["dec"])

    def anywhere(self, n: int) -> pd.DataFrame:
        """At most `n` of all the stars."""
        return self._sample("stars")[0].head(n)

    def around(
        self, table: str, circle: GreatCircle, span: tuple[float, float], band: tuple[float, float]
    ) -> pd.DataFrame:
        """The sample of `table` with phi1 in `span` and phi2 in `band`, in a random order."""
        stars, vectors = self._sample(table)
        low, high = np.sin(np.radians(np.clip(band, -90, 90)))
        height = vectors @ circle.matrix[2]
        stars = stars[(low < height) & (height < high)]
        phi1, phi2 = circle.to_stream(stars["ra"], stars["dec"])
        return stars.assign(phi1=phi1, phi2=phi2)[(span[0] < phi1) & (phi1 < span[1])]
