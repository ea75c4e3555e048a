"""Read the stars along one stream from a workspace's files. The readers travel to workers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from threading import Lock

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from cachetools import RRCache, cached
from scipy.spatial import KDTree

from vmduck.catalogs.cells import cells_near, decode_cells
from vmduck.catalogs.tables import STARS
from vmduck.extinction import CELLS_A_DEGREE
from vmduck.geometry import GreatCircle, to_radec, unit_vectors
from vmduck.pipeline.stages.arrays import floats
from vmduck.pipeline.stages.star_arrays import BACKGROUND, as_stars, directions
from vmduck.search.tracks.whole.sampling import Wanted
from vmduck.search.tracks.whole.stars import Lane, Stars, frame_angles
from vmduck.warehouse.progress_bar import hide_progress_bar
from vmduck.warehouse.table import File, read_files

_KEPT_STARS = 10_000_000  # of patches, in each process: under 1 GB
_AT_ONCE = 500_000  # rows that are converted
_STRETCH = 12.0  # deg of a lane that one query reads
_ERRORS = 4.0  # a star this far beyond a stream's parallax or motion is no member
_MOST_STARS = 2_500_000  # of every kind along one stream: about 3 GB while they are fitted

_MOTIONS = ("pmra_low", "pmra_high", "pmdec_low", "pmdec_high")
_NEAR = """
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
    FROM ({files}) AS star
    WHERE dec BETWEEN $south AND $north AND ra BETWEEN $west AND $east
        AND isfinite(pmra + pmdec)
        AND coalesce(parallax - $errors * coalesce(star.parallax_error, 1) < $parallax, true)
        AND hash(source_id) % 1000000 < chance * 1000000
    ORDER BY source_id
"""


@dataclass(frozen=True)
class SearchedStars:
    """The `track_stars` of all patches, with their `track_background`."""

    files: Sequence[tuple[str, str]]  # of those two tables, for each patch
    centres: np.ndarray  # (patches, 3)
    radius: float

    @classmethod
    def of(
        cls, files: Mapping[str, Mapping[str, File]], patches: pa.Table, radius: float
    ) -> "SearchedStars":
        names = [str(name) for name in patches["patch_id"].to_pylist()]
        stars, background = files["track_stars"], files["track_background"]
        paths = [(stars[name].path, background[name].path) for name in names if name in background]
        return cls(paths, directions(patches)[[name in background for name in names]], radius)

    def __call__(self, lane: Lane) -> Stars:
        ra, dec, reach = lane.cones(2.0).T
        distance = np.degrees(np.arccos(np.clip(self.centres @ unit_vectors(ra, dec).T, -1, 1)))
        parts, weights = [], []
        for k in np.flatnonzero((distance < self.radius + reach).any(axis=1)).tolist():
            stars = _patch(*self.files[k])
            parts.append(stars.take(lane.holds(stars.direction)).held_as(np.float64))
            # A patch knows its background least well at its edge.
            outward = (1 - parts[-1].direction @ self.centres[k]) / _versine(self.radius)
            weights.append(np.maximum(1 - outward, 0) + 0.1)
        if len(parts) < 2:
            return parts[0] if parts else Stars.none()
        return _averaged(Stars.joined(parts), np.concatenate(weights))


@dataclass(frozen=True)
class Dust:
    """The `reddening` of the nearest patch. Beyond that patch, the value at its edge holds."""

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
                for batch in self._around(con, stretch.cones(1.0), given):
                    rows = pa.table(batch)
                    rows = rows.take(stretch.holds(directions(rows)))
                    if (n := n + rows.num_rows) > _MOST_STARS:
                        return parts[0], chances[0]
                    rows = rows.append_column("map_ebv", pa.array(self.dust.at(directions(rows))))
                    parts.append(as_stars(rows, expected=wanted.parallax))
                    chances.append(rows["chance"].to_numpy())
        stars = Stars.joined(parts)
        ra, dec, reach = lane.cones(2.0).T
        clear = np.ones(len(stars), dtype=bool)
        for centre, radius in zip(unit_vectors(*self.masks.T[:2]), self.masks[:, 2], strict=True):
            if (1 - unit_vectors(ra, dec) @ centre < _versine(reach + radius)).any():
                clear &= 1 - stars.direction @ centre > _versine(radius)
        return stars.take(clear), np.concatenate(chances)[clear]

    def _around(
        self, con: duckdb.DuckDBPyConnection, cones: np.ndarray, given: dict[str, float]
    ) -> Iterator[pa.RecordBatch]:
        """The rows in a box about some cones. Plain ranges let DuckDB skip distant row groups."""
        cells = np.concatenate([cells_near(*cone) for cone in cones[::3] + np.array([0, 0, 3])])
        files = [f.path for f in self.files.values() if decode_cells(f.meta["cells"])[cells].any()]
        if not files:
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


# Each lane goes through its patches in turn, so dropping the oldest would drop the next needed.
@cached(RRCache(_KEPT_STARS, getsizeof=lambda stars: min(len(stars), _KEPT_STARS)), lock=Lock())
def _patch(stars: str, background: str) -> Stars:
    """Both files are in order of source_id."""
    rows, densities = (pq.ParquetFile(path).iter_batches(_AT_ONCE) for path in (stars, background))
    pairs = zip(rows, densities, strict=True)
    return Stars.joined([as_stars(*map(pa.table, pair)).held_as(np.float32) for pair in pairs])


@lru_cache(8)
def _reddening(file: str, half: int) -> np.ndarray:
    """A patch's map, with its centre at [half, half]. A file's name changes with its contents."""
    cells, grid = pq.ParquetFile(file).read(), np.zeros((2 * half, 2 * half))
    grid[tuple(floats(cells, "cell_phi", "cell_lam").astype(int).T + half)] = cells["ebv"]
    return grid


def forget_patches() -> None:
    _patch.cache_clear()


def _averaged(stars: Stars, weights: np.ndarray) -> Stars:
    """Each star once, with the mean background of the patches that use the same traits."""
    order = np.argsort(stars.source_id, kind="stable")
    ids = stars.source_id[order]
    first = np.r_[True, ids[1:] != ids[:-1]][: len(ids)]
    group = np.cumsum(first) - 1
    lacking = (np.isnan(stars.g) + 2 * np.isnan(stars.colour) + 4 * np.isnan(stars.parallax))[order]
    weights = weights[order] * (lacking == lacking[first][group])
    total = np.bincount(group, weights)
    means = {n: np.bincount(group, weights * getattr(stars, n)[order]) / total for n in BACKGROUND}
    return replace(stars.take(order[first]), **means)


def _versine(degrees: np.ndarray | float) -> np.ndarray:
    return 1 - np.cos(np.radians(degrees))
