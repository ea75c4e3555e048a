"""Learn the background of each tile, and fit stream-plus-background mixtures in it."""

from typing import Any

import numpy as np
import pyarrow as pa

from vmduck.pipeline.stages.arrays import derived_seed, stack
from vmduck.pipeline.stages.tile_tables import (
    CELL_NSIDE,
    FAINT_CLUMPS,
    LOT,
    MIN_PROBABILITY,
    MIN_STARS,
    SEARCHED_STARS,
    TRACK_FITS,
    TRACK_MEMBERS,
)
from vmduck.settings.resources import SQL_DIR
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run

_LEAST_DISCS = 0.5  # a narrow or ragged footprint has more lines than its area would give it

_TILE_STARS = (SQL_DIR / "candidates" / "_tile_stars.sql").read_text(encoding="utf-8")


@python_step(
    TRACK_FITS,
    TRACK_MEMBERS,
    SEARCHED_STARS,
    FAINT_CLUMPS,
    reads={
        "stars": _TILE_STARS.replace("{lot}", LOT),
        "starts": """
            SELECT * FROM protoclusters WHERE sigma > $track_seed_sigma ORDER BY protocluster_id
        """,
        "masks": "SELECT * FROM masks",
        "footprint": "SELECT * FROM footprints JOIN patches USING (patch_id, radius)",
    },
    settings=["seed", "track", "fiducial", "tile"],
    version=13,
)
def track_fits(
    run: Run,
    stars: pa.Table,
    starts: pa.Table,
    masks: pa.Table,
    footprint: pa.Table,
) -> list[Columns]:
    is_own = ~stars["in_margin"].to_numpy()
    if not is_own.any():
        return [{}, {}, {}, {}]
    if stars.num_rows < MIN_STARS:
        return [{}, {}, _searched(stars, is_own, {}), {}]
    from vmduck.pipeline.stages.tile_fields import TileField
    from vmduck.search.tracks.pieces.clumps import Clump, background_factor
    from vmduck.search.tracks.pieces.tile import find_tracks

    patch_id, own = footprint["patch_id"][0].as_py(), TileField.of(run, stars, masks, footprint)
    background, selection = dict[str, np.ndarray](), own.selection
    source_id = stars["source_id"].to_numpy()[own.rows]

    def field_without(strips: np.ndarray) -> np.ndarray:
        field, densities = own.with_background(run, patch_id, strips)
        background.update(densities)
        return field

    discs = max(own.discs(run.settings["fiducial.radius"]), _LEAST_DISCS)
    fits, clumps = find_tracks(
        field_without,
        stars.num_rows,
        selection,
        own.line_seeds(starts),
        scan_seeds=round(discs * run.settings["track.scan_seeds"]),
        min_score=run.settings["track.min_significance"] ** 2,
        min_speed=run.settings["track.min_pm"],
        threads=run.threads,
        seed=derived_seed(run.settings["seed"], patch_id, "crowds"),
        progress=run.progress,
    )
    summaries, members = [], []
    for rank, fit in enumerate(fits, start=1):
        ids = {"fit_id": patch_id * 10_000 + rank, "patch_id": patch_id}
        likely = fit.probability >= MIN_PROBABILITY
        if not likely.any():
            continue
        own_stars = {"source_id": source_id[fit.rows], "probability": fit.probability}
        members.append(ids | {name: values[likely] for name, values in own_stars.items()})
        summary = {
            "significance": np.sqrt(fit.score),
            "n_components": 1,
            "width": fit.track.true_width(selection),
            "pm_dispersion": fit.track.dispersion,
            "parallax": np.nan if stars["parallax"].null_count else fit.track.locus.parallax,
        }
        summaries.append(ids | summary)
    background["trait_density"] *= background_factor(clumps, *own.measured.T[:2])
    x, y, pm_x, pm_y, n_stars, scores, _ = np.reshape(clumps, (-1, len(Clump._fields))).T
    sky = *own.frame.to_sky(x, y), *own.frame.unrotate_pm(x, y, pm_x, pm_y)
    faint = dict(zip(("ra", "dec", "pmra", "pmdec"), sky, strict=True)) | {
        "clump_id": patch_id * 10_000 + 1 + np.arange(len(clumps)),
        "patch_id": np.full(len(clumps), patch_id),
        "n_stars": n_stars,
        "significance": np.sqrt(scores),
    }
    background = {name: values[np.argsort(own.rows)] for name, values in background.items()}
    return [stack(summaries), stack(members), _searched(stars, is_own, background), faint]


def _searched(stars: pa.Table, is_own: np.ndarray, background: dict[str, np.ndarray]) -> Columns:
    """The tile's own stars. Those of its margin are stored by their own tiles."""
    import healpy

    from vmduck.pipeline.stages.star_arrays import BACKGROUND

    stars, unknown = stars.filter(is_own), np.full(len(is_own), np.nan)
    columns: dict[str, Any] = dict(zip(stars.column_names, stars.columns, strict=True))
    position = stars["ra"].to_numpy(), stars["dec"].to_numpy()
    columns["cell"] = healpy.ang2pix(CELL_NSIDE, *position, nest=True, lonlat=True)
    columns["has_background"] = np.full(stars.num_rows, bool(background))
    return columns | {
        name: background.get(name, unknown)[is_own].astype("f4") for name in BACKGROUND
    }
