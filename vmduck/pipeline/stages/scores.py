"""Train the flows of every search region, and score its stars (section 3.1)."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from vmduck.pipeline.stages.arrays import derived_seed, floats, stack
from vmduck.pipeline.stages.footprints import read_footprint
from vmduck.warehouse.progress import duration
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

if TYPE_CHECKING:
    from vmduck.scoring.inputs import TrainingStars

AXES = ("phi", "lam")

SCORES = Table.declare(
    "scores",
    "The anomaly score of each fiducial star in each search region (section 3.1).",
    key=["sr_id", "source_id"],
    columns="""
        sr_id BIGINT -- The search region
        source_id BIGINT -- The star
        patch_id BIGINT -- Their patch
        pm_across FLOAT -- The proper motion that does not define the region [mas/yr]
        log_r FLOAT -- ln(p_SR / p_background)
        rank_score FLOAT -- What ranks it: `log_r` with `model.floor`, `detail` and `dither`
    """,
)

TRAININGS = Table.declare(
    "trainings",
    "How the models of each search region trained.",
    key=["sr_id"],
    columns="""
        sr_id BIGINT -- The search region
        patch_id BIGINT -- Its patch
        attempts INTEGER -- 1, more if a flow diverged, or 0 if there was nothing to train on
        loss_inside DOUBLE -- Final loss of the flow inside the window, or of its classifiers
        loss_outside DOUBLE -- Final loss of the flow on the control region; CWoLa has none
        curve_inside FLOAT[] -- The first loss, at even intervals of the training
        curve_outside FLOAT[] -- The second loss, likewise
    """,
)


def flow_inputs(stars: pa.Table) -> "TrainingStars":
    """Rows of `training_stars` as the scorer takes them."""
    from vmduck.scoring.inputs import TrainingStars

    position = floats(stars, "phi", "lam")
    known = [name for name in ("phot_g_mean_mag", "bp_rp") if stars[name].null_count == 0]
    return TrainingStars(
        position=position,
        pm=floats(stars, "pm_phi", "pm_lam"),
        photometry=floats(stars, *known),
        searchable=stars["searchable"].to_numpy(),
        radius=float(np.hypot(*position.T).max()) + 1e-3,
    )


def score_regions(
    run: Run, stars: pa.Table, regions: pa.Table, footprint: pa.Table
) -> list[Columns]:
    if not (stars.num_rows and regions.num_rows):
        return [{}, {}]
    from vmduck.scoring.inputs import Window
    from vmduck.scoring.padding import padded
    from vmduck.scoring.score import estimate_seconds, score_windows
    from vmduck.settings.recipe import Recipe

    recipe = Recipe(**run.section("model"))
    inputs, rows = flow_inputs(stars), regions.to_pylist()
    if recipe.pad:
        sky = read_footprint(footprint)
        near = run.settings["fiducial.radius"] + run.settings["training.radius_margin"]
        radius = sky.radius if recipe.train_on == "all" else min(near, sky.radius)
        inputs = padded(inputs, sky.at, radius)
    windows = [
        Window(
            axis=AXES.index(row["axis"]),
            low=row["pm_min"],
            high=row["pm_max"],
            seed=derived_seed(run.settings["seed"], row["patch_id"], row["axis"], row["pm_min"]),
        )
        for row in rows
    ]
    if recipe.trainer == "nflows":
        seconds = estimate_seconds(
            stars.num_rows, regions["n_stars"].to_pylist(), recipe, run.threads
        )
        run.note(
            f"Estimated cost of this model: {duration(seconds)} for the {2 * len(rows)} flows of "
            "this patch. The default, `--model anode`, is far quicker."
        )
    results = score_windows(
        inputs, windows, recipe, threads=run.threads, device=run.device, progress=run.progress
    )
    source_id = stars["source_id"].to_numpy()
    scored = stack(
        {
            "sr_id": row["sr_id"],
            "patch_id": row["patch_id"],
            "source_id": source_id[result.rows],
            "pm_across": inputs.pm[result.rows, 1 - window.axis],
            "log_r": result.log_r,
            "rank_score": result.rank_score,
        }
        for row, window, result in zip(rows, windows, results, strict=True)
    )
    trainings = {
        "sr_id": regions["sr_id"],
        "patch_id": regions["patch_id"],
        "attempts": [result.attempts for result in results],
        "loss_inside": [r.loss_inside if r.attempts else None for r in results],
        "loss_outside": [None if np.isnan(r.loss_outside) else r.loss_outside for r in results],
        "curve_inside": [list(map(float, result.loss_curve[0])) for result in results],
        "curve_outside": [[float(x) for x in r.loss_curve[1] if np.isfinite(x)] for r in results],
    }
    return [scored, trainings]


scoring_step = python_step(
    SCORES,
    TRAININGS,
    reads={
        "stars": "SELECT * FROM training_stars ORDER BY source_id",
        "regions": "SELECT * FROM search_regions ORDER BY sr_id",
        "footprint": "SELECT * FROM footprints",
    },
    settings=["model", "seed", "fiducial.radius", "training.radius_margin"],
    version=6,
)
scores = scoring_step(score_regions)
