"""The cost of each stale step of a build, for its progress, its order of work and its dry run."""

from collections.abc import Mapping, Sequence

import numpy as np

from vmduck.pipeline import costs
from vmduck.pipeline.limits import star_counts
from vmduck.pipeline.tiles import tiled
from vmduck.warehouse.freshness import Task
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.table import Step
from vmduck.warehouse.workspace import SKY, Manifest, Workspace

Stale = Mapping[str, Sequence[Step]]  # by partition

_WHOLE_FITS, _PIECES = "fitted_streams", "track_fits"
_REACHED = 6  # the tiles whose fits are made again, for each that changes: a lane crosses as many


class Plan:
    """`costs` are in the CPU seconds of `pipeline.costs`, by partition and step.

    The whole fits are the hardest to foresee, so each finished tile corrects their cost.
    """

    def __init__(
        self, workspace: Workspace, manifest: Manifest, work: Sequence[Task], stale: Stale
    ) -> None:
        self._workspace, tiles = workspace, tiled(manifest.patches)
        self._census_above = work[-1].settings["growth.all_stars_above"] ** 2
        self.stars = dict.fromkeys(manifest.patches, 0) | star_counts(manifest, manifest.patches)
        self.costs = {
            name: {s.name: costs.of_patch_step(s.name, n, name in tiles) for s in stale[name]}
            for name, n in self.stars.items()
            if name in stale
        }
        self._n_stars = sum(self.stars.values())
        self.costs[SKY] = {s.name: costs.of_sky_step(s.name, self._n_stars) for s in stale[SKY]}
        for name in tiles if work[-1].settings["guided.search"] else ():
            for partition, step in ((name, "orbit_seeds"), (SKY, "guided_streams")):
                if step in self.costs.get(partition, {}):
                    self.costs[partition][step] += costs.of_guided_step(step, self.stars[name])
        self._fits: dict[str, float] = {}  # by tile
        self._share = 1.0  # of those, that is not stored already
        if _WHOLE_FITS in self.costs[SKY]:
            changing = [name for name in tiles if _PIECES in self.costs.get(name, {})]
            if changing and _WHOLE_FITS in workspace.parts(SKY):
                self._share = min(_REACHED * len(changing) / len(tiles), 1)
            unseen = sum(map(costs.of_unseen_fits, self.stars.values())) / max(len(tiles), 1)
            self._fits = dict.fromkeys(changing, unseen)
            self._fits |= {name: self._of_pieces(name) for name in tiles if name not in changing}
            self.costs[SKY][_WHOLE_FITS] = self._of_whole_fits()

    def learn_from(self, finished: str, reporter: Reporter) -> None:
        if finished in self._fits:
            self._fits[finished] = self._of_pieces(finished)
            reporter.revise(SKY, _WHOLE_FITS, self._of_whole_fits())

    def _of_whole_fits(self) -> float:
        fits = self._share * sum(self._fits.values())
        return fits + costs.of_sky_step(_WHOLE_FITS, self._n_stars)

    def _of_pieces(self, tile: str) -> float:
        import pyarrow.parquet as pq

        parts = self._workspace.parts(tile)
        if not (_PIECES in parts and parts[_PIECES].rows):
            return 0.0

        def column(table: str, name: str) -> np.ndarray:
            with pq.ParquetFile(self._workspace.folder / str(parts[table].file)) as file:
                return file.read([name])[name].to_numpy()

        scores, widths = column(_PIECES, "significance") ** 2, column(_PIECES, "width")
        crowding = column("searched_stars", "surface_density").mean()
        return sum(costs.of_pieces(scores, widths, crowding, self._census_above))
