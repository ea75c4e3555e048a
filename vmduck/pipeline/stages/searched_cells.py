"""Read the searched stars along one stream, cell by cell. The reader travels to workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from threading import Lock

import healpy
import numpy as np
import pyarrow.parquet as pq
from cachetools import LRUCache, cached

from vmduck.geometry import unit_vectors
from vmduck.pipeline.stages.star_arrays import as_stars
from vmduck.pipeline.stages.tile_tables import CELL_NSIDE
from vmduck.search.tracks.whole.stars import Lane, Stars
from vmduck.warehouse.table import File

_KEPT_STARS = 3_000_000  # of the cells last read, in each process: 0.3 GB
_CELL_RADIUS_DEG = float(healpy.max_pixrad(CELL_NSIDE, degrees=True))


@dataclass(frozen=True)
class SearchedStars:
    """The files of `searched_stars`, in which a row group holds stars of one cell."""

    paths: Sequence[str]
    groups: np.ndarray  # (n, 3) of each row group: its file, its place there, and its cell

    @classmethod
    def of(cls, files: Mapping[str, File]) -> "SearchedStars":
        paths, groups = [files[name].path for name in sorted(files)], []
        for k, path in enumerate(paths):
            with pq.ParquetFile(path) as file:
                cell, usable = map(file.schema_arrow.names.index, ("cell", "has_background"))
                for place in range(file.num_row_groups):
                    group = file.metadata.row_group(place)
                    if group.column(usable).statistics.min:
                        groups.append((k, place, group.column(cell).statistics.min))
        return cls(paths, np.array(groups, np.int32).reshape(-1, 3))

    def __call__(self, lane: Lane) -> Stars:
        cells = [_cell(self.paths[k], place) for k, place, _ in self._along(lane).tolist()]
        if not cells:
            return Stars.none()
        stars = Stars.joined(cells)
        return stars.take(lane.holds(stars.direction)).held_as(np.float64)

    def sources(self, lane: Lane) -> list[str]:
        """What a lane's stars depend on. A file's name changes with its contents."""
        return [Path(self.paths[k]).name for k in np.unique(self._along(lane)[:, 0])]

    def _along(self, lane: Lane) -> np.ndarray:
        ra, dec, reach = lane.cones(1.0).T
        middles = np.column_stack(healpy.pix2vec(CELL_NSIDE, self.groups[:, 2], nest=True))
        near = middles @ unit_vectors(ra, dec).T > np.cos(np.radians(reach + _CELL_RADIUS_DEG))
        return self.groups[near.any(axis=1)]


@cached(LRUCache(_KEPT_STARS, getsizeof=len), lock=Lock())
def _cell(path: str, group: int) -> Stars:
    with pq.ParquetFile(path) as file:
        rows = file.read_row_group(group, use_threads=False)
    return as_stars(rows, rows).held_as(np.float32)


def forget_cells() -> None:
    _cell.cache_clear()
