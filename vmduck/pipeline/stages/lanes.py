"""Read the stars of every kind along one stream. The reader travels to workers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.spatial import KDTree

from vmduck.catalogs.cells import cells_near, decode_cells
from vmduck.catalogs.tables import STARS
from vmduck.extinction import CELLS_A_DEGREE
from vmduck.geometry import GreatCircle, to_radec, unit_vectors
from vmduck.pipeline.stages.arrays import floats
from vmduck.pipeline.stages.star_arrays import as_stars, directions
from vmduck.pipeline.stages.tile_tables import LOT
from vmduck.search.tracks.model.angles import frame_angles
from vmduck.search.tracks.model.stars import Lane, Stars
from vmduck.search.tracks.whole.selection import Wanted
from vmduck.warehouse.progress_bar import hide_progress_bar
from vmduck.warehouse.table import File, read_files

_AT_ONCE = 500_000  # rows that are converted
_STRETCH = 12.0  # deg of a lane that one query reads
_ERRORS = 4.0  # a star this far beyond a stream's parallax or motion is no member
_MOST_STARS = 2_500_000  # of every kind along one stream: about 3 GB while they are fitted

_MOTIONS = ("pmra_low", "pmra_high", "pmdec_low", "pmdec_high")
_NEAR = f"""
    SELECT
        source_id, ra, dec, pmra, pmdec, parallax, phot_g_mean_mag, bp_rp,
        -- The errors of a bad solution are too small.
        if(coalesce(ruwe > $max_ruwe, false), least(ruwe ** 2, 3), 1) AS inflation,
        parallax_error * inflation AS parallax_error,
        sqrt((pmra_error ** 2 + pmdec_error ** 2) / 2) * inflation AS pm_error,
        pmra_error / nullif(pmdec_error, 0) AS error_ratio,
        parallax_pmra_corr AS rho_parallax_pmra,
        parallax_pmdec_corr AS rho_parallax_pmdec,
        pmra_pmdec_corr AS rho_pmra_pmdec,
        if(
            greatest($pmra_low - pmra, pmra - $pmra_high, $pmdec_low - pmdec, pmdec - $pmdec_high)
                < $errors * coalesce(pm_error, 1), 1, $share
        )::DOUBLE AS chance
    FROM ({{files}}) AS star
    WHERE dec BETWEEN $south AND $north AND ra BETWEEN $west AND $east
        AND isfinite(pmra + pmdec)
        AND coalesce(parallax - $errors * coalesce(star.parallax_error, 1) < $parallax, true)
        AND {LOT} < chance
    ORDER BY source_id
"""


@dataclass(frozen=True)
class Dust:
    """The `reddening` of the nearest patch with a tile. Beyond it, the value at its edge holds."""

    files: Sequence[str | None]
    centres: np.ndarray  # (patches, 3)
    radius: float

    @classmethod
    def of(cls, files: Mapping[str, File], patches: pa.Table) -> "Dust":
        names = map(str, patches["patch_id"].to_pylist())
        paths = [files[name].path if name in files else None for name in names]
        return cls(paths, directions(patches), patches["radius"][0].as_py())

    def at(self, direction: np.ndarray) -> np.ndarray:
        ebv, half = np.zeros(len(direction)), int(np.ceil((self.radius + 1) * CELLS_A_DEGREE))
        nearest = KDTree(self.centres).query(direction)[1]
        for k in np.unique(nearest).tolist():
            if not (file := self.files[k]):
                continue
            grid = _reddening(file, half)
            frame = GreatCircle.centred_on(*map(float, to_radec(self.centres[k])))
            place = np.array(frame_angles(frame, direction[nearest == k]))
            place *= np.minimum(self.radius / (np.hypot(*place) + 1e-9), 1)
            ebv[nearest == k] = grid[tuple(np.floor(place * CELLS_A_DEGREE).astype(int) + half)]
        return ebv

    def sources(self, cones: np.ndarray) -> list[str]:
        """The maps that may serve some place in these cones."""
        cosines = unit_vectors(*cones.T[:2]) @ self.centres.T
        distances = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
        near = distances <= distances.min(axis=1, keepdims=True) + 2 * cones[:, 2:]
        return [
            f"{self.centres[k].round(9).tolist()} {self.radius} {Path(self.files[k] or '').name}"
            for k in np.flatnonzero(near.any(axis=0)).tolist()
        ]


@dataclass(frozen=True)
class AllStars:
    """The `stars` that have a proper motion, outside the masks."""

    files: Mapping[str, File]
    masks: np.ndarray  # (n, 3) RA, Dec and radius
    dust: Dust
    max_ruwe: float

    def __call__(self, lane: Lane, wanted: Wanted) -> tuple[Stars, np.ndarray]:
        """The stars, and the chance with which each was kept. Too many give none."""
        parts, chances, n = [Stars.none()], [np.zeros(0)], 0
        with duckdb.connect(config={"autoinstall_known_extensions": False}) as con:
            hide_progress_bar(con)
            for start, end in pairwise(lane.steps(_STRETCH)):
                stretch = replace(lane, start=start, end=end)
                given = {"parallax": wanted.greatest_parallax, "share": wanted.share}
                given |= dict(zip(_MOTIONS, wanted.motions(stretch.steps(1.0)), strict=True))
                for batch in self._around(con, stretch.cones(1.0, abreast=5), given):
                    rows = pa.table(batch)
                    inside = stretch.holds(direction := directions(rows))
                    rows = rows.take(inside)
                    if (n := n + rows.num_rows) > _MOST_STARS:
                        return parts[0], chances[0]
                    rows = rows.append_column("map_ebv", pa.array(self.dust.at(direction[inside])))
                    parts.append(as_stars(rows, expected=wanted.parallax))
                    chances.append(rows["chance"].to_numpy())
        stars = Stars.joined(parts)
        clear = np.ones(len(stars), dtype=bool)
        for ra, dec, radius in self._masks_in(lane.cones(2.0)):
            clear &= 1 - stars.direction @ unit_vectors(ra, dec) > _versine(radius)
        return stars.take(clear), np.concatenate(chances)[clear]

    def sources(self, lane: Lane) -> list[str]:
        """What a lane's stars depend on. A file's name changes with its contents."""
        cones = lane.cones(2.0)
        return [
            *(Path(path).name for path in self._files_in(cones)),
            *map(str, self._masks_in(cones).tolist()),
            *self.dust.sources(cones),
            f"RUWE {self.max_ruwe}",
        ]

    def _masks_in(self, cones: np.ndarray) -> np.ndarray:
        apart = 1 - unit_vectors(*self.masks.T[:2]) @ unit_vectors(*cones.T[:2]).T
        return self.masks[(apart < _versine(self.masks[:, 2:] + cones[:, 2])).any(axis=1)]

    def _files_in(self, cones: np.ndarray) -> list[str]:
        cells = np.concatenate([cells_near(*cone) for cone in cones])
        return [f.path for f in self.files.values() if decode_cells(f.meta["cells"])[cells].any()]

    def _around(
        self, con: duckdb.DuckDBPyConnection, cones: np.ndarray, given: dict[str, float]
    ) -> Iterator[pa.RecordBatch]:
        """The rows in a box about some cones. Plain ranges let DuckDB skip distant row groups."""
        if not (files := self._files_in(cones)):
            return
        ra, dec, radius = cones.T
        south, north = (dec - radius).min(), (dec + radius).max()
        ranges = [(0.0, 360.0)]
        if max(-south, north) < 89:
            ra = np.unwrap(ra, period=360)
            reach = np.degrees(np.arcsin(np.sin(np.radians(radius)) / np.cos(np.radians(dec))))
            west, east = (ra - reach).min(), (ra + reach).max()
            if east - west < 360:
                ranges = [(west + k, east + k) for k in (-360, 0, 360) if -east <= k <= 360 - west]
        given = given | {"south": south, "north": north, "errors": _ERRORS}
        given["max_ruwe"] = self.max_ruwe
        query = _NEAR.replace(
            "{files}", f"{STARS.empty_select()} UNION ALL BY NAME {read_files(files)}"
        )
        for west, east in ranges:
            rows = con.sql(query, params=given | {"west": west, "east": east})
            yield from rows.to_arrow_reader(_AT_ONCE)


@lru_cache(8)
def _reddening(file: str, half: int) -> np.ndarray:
    """A patch's map, with its centre at [half, half]. A file's name changes with its contents."""
    cells, grid = pq.ParquetFile(file).read(), np.zeros((2 * half, 2 * half))
    grid[tuple(floats(cells, "cell_phi", "cell_lam").astype(int).T + half)] = cells["ebv"]
    return grid


def _versine(degrees: np.ndarray | float) -> np.ndarray:
    return 1 - np.cos(np.radians(degrees))
