"""The sky that was searched: where a patch has stars, within the fiducial radius."""

from collections.abc import Collection

import numpy as np
from duckdb import DuckDBPyConnection
from numpy.typing import ArrayLike

from vmduck.geometry import GreatCircle, unit_vectors
from vmduck.pipeline.searched import patches_searched
from vmduck.pipeline.stages.footprints import read_footprint
from vmduck.warehouse.snapshot import Snapshot


def patch_frame(ra: float, dec: float) -> GreatCircle:
    """The frame whose phi1 and phi2 are a patch's φ and λ."""
    return GreatCircle((ra, dec), (ra, dec + 90))


def searched_patches(snapshot: Snapshot) -> set[int]:
    """Those with lines or fits."""
    return {int(name) for names in patches_searched(snapshot) for name in names}


class SearchedArea:
    def __init__(self, con: DuckDBPyConnection, radius: float, patch_ids: Collection[int]) -> None:
        """`patch_ids` are the patches in which a search ran."""
        self.radius = radius
        rows = con.sql("""
            SELECT footprints.*, ra, "dec" FROM footprints JOIN patches USING (patch_id)
        """).to_arrow_table()
        self._patches = [
            (patch_frame(row["ra"][0].as_py(), row["dec"][0].as_py()), read_footprint(row))
            for row in (rows.slice(i, 1) for i in range(rows.num_rows))
            if row["patch_id"][0].as_py() in patch_ids
        ]

    def at(self, ra: ArrayLike, dec: ArrayLike) -> np.ndarray:
        """The searched share of the sky at each position, from 0 to 1. It is 0 at NaN."""
        ra, dec = np.asarray(ra, float), np.asarray(dec, float)
        vectors, share = unit_vectors(ra, dec), np.zeros(ra.shape)
        for frame, footprint in self._patches:
            near = vectors @ frame.matrix[0] > np.cos(np.radians(self.radius))
            covered = footprint.at(*frame.to_stream(ra[near], dec[near]))
            share[near] = np.maximum(share[near], covered)
        return share
