"""Read the searched stars along one stream, cell by cell. The reader travels to workers."""

import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from pathlib import Path

import healpy
import numpy as np
import pyarrow.parquet as pq

from vmduck.geometry import unit_vectors
from vmduck.pipeline.stages.star_arrays import as_stars
from vmduck.pipeline.stages.tile_tables import CELL_NSIDE
from vmduck.search.tracks.model.stars import Lane, Stars
from vmduck.warehouse.table import File

_AS_STORED = np.float32
_NO_STARS = Stars.joined([Stars.none()], _AS_STORED)
_SCRATCH_STARS = 20_000_000  # at 92 bytes each
_CELL_RADIUS_DEG = float(healpy.max_pixrad(CELL_NSIDE, degrees=True))


@dataclass(frozen=True)
class SearchedStars:
    """The files of `searched_stars`, in which a row group holds stars of one cell.

    Dozens of fits read each cell, and decoding it takes longer than they do. So its arrays are kept
    in `scratch`, where all workers find them and the system caches what its memory allows.
    On a large sky, a few cells of like size take turns in one slot there, which bounds the disk.
    """

    paths: Sequence[str]
    groups: np.ndarray  # (n, 4) of each row group: its file, its place there, its cell and slot
    scratch: Path | None

    @classmethod
    def of(cls, files: Mapping[str, File], scratch: Path | None = None) -> "SearchedStars":
        paths, groups = [files[name].path for name in sorted(files)], []
        for k, path in enumerate(paths):
            with pq.ParquetFile(path) as file:
                cell, usable = map(file.schema_arrow.names.index, ("cell", "has_background"))
                for place in range(file.num_row_groups):
                    group = file.metadata.row_group(place)
                    if group.column(usable).statistics.min:
                        groups.append((k, place, group.column(cell).statistics.min, group.num_rows))
        *where, sizes = np.array(groups, np.int64).reshape(-1, 4).T
        slots = sizes.argsort().argsort() * _SCRATCH_STARS // max(sizes.sum(), _SCRATCH_STARS)
        return cls(paths, np.column_stack([*where, slots]), scratch)

    def __call__(self, lane: Lane) -> Stars:
        cells = (self._cell(k, place, slot) for k, place, _, slot in self._along(lane).tolist())
        parts = [cell.take(lane.holds(cell.direction)) for cell in cells]
        return Stars.joined([_NO_STARS, *parts], _AS_STORED)

    def sources(self, lane: Lane) -> list[str]:
        """What a lane's stars depend on. A file's name changes with its contents."""
        return [Path(self.paths[k]).name for k in np.unique(self._along(lane)[:, 0])]

    def _along(self, lane: Lane) -> np.ndarray:
        ra, dec, reach = lane.cones(1.0).T
        middles = np.column_stack(healpy.pix2vec(CELL_NSIDE, self.groups[:, 2], nest=True))
        near = middles @ unit_vectors(ra, dec).T > np.cos(np.radians(reach + _CELL_RADIUS_DEG))
        return self.groups[near.any(axis=1)]

    def _cell(self, file: int, group: int, slot: int) -> Stars:
        kept, name = self.scratch and self.scratch / f"slot-{slot}", np.array([file, group])
        if kept and (stars := _load(kept, name)):
            return stars
        with pq.ParquetFile(self.paths[file], metadata=_metadata(self.paths[file])) as parquet:
            rows = parquet.read_row_group(group, use_threads=False)
        stars = Stars.joined([as_stars(rows, rows)], _AS_STORED)
        if kept:
            _save(kept, name, stars)
        return stars


@lru_cache(16)
def _metadata(path: str) -> pq.FileMetaData:
    return pq.read_metadata(path)


def _save(slot: Path, name: np.ndarray, stars: Stars) -> None:
    """It appears whole, as another worker may be looking for it."""
    draft = slot.with_name(uuid.uuid4().hex)
    with draft.open("wb") as file:
        for values in (name, np.array([len(stars)]), *vars(stars).values()):
            values.tofile(file)
    slot.unlink(missing_ok=True)  # ext4 would flush a file that replaces another
    draft.replace(slot)


def _load(slot: Path, name: np.ndarray) -> Stars | None:
    with suppress(FileNotFoundError), slot.open("rb") as file:
        *found, n = np.fromfile(file, np.int64, 3)
        if np.array_equal(found, name):
            shapes = [((n, *own.shape[1:]), own.dtype) for own in vars(_NO_STARS).values()]
            return Stars(*(np.fromfile(file, kind, prod(s)).reshape(s) for s, kind in shapes))
    return None
