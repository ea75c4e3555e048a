"""Say how often noise does as well as each fit."""

from typing import Any

import numpy as np
import pyarrow as pa

from vmduck.pipeline.noise import DEFAULT_NOISE, ENOUGH_PATCHES, NOISE_FILE, default_noise
from vmduck.pipeline.stages.arrays import stack
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

FALSE_ALARMS = Table.declare(
    "false_alarms",
    "For each fit, how often a sky without streams gives one as significant.",
    key=["candidate_id"],
    columns="""
        candidate_id BIGINT -- The fit
        expected_false DOUBLE -- False ones expected at or above its significance, in all patches
        threshold DOUBLE -- The significance that a candidate must exceed
        calibration VARCHAR -- The sky without streams that these figures come from
    """,
)


@python_step(
    FALSE_ALARMS,
    reads={
        "streams": "SELECT candidate_id, significance FROM fitted_streams ORDER BY candidate_id",
        "patches": "SELECT patch_id FROM patches",
        "calibration": "SELECT name, n_patches, significances FROM calibration_runs",
    },
    settings=["candidate"],
    data=[NOISE_FILE],
    per_patch=False,
    version=3,
)
def false_alarms(
    run: Run, streams: pa.Table, patches: pa.Table, calibration: pa.Table
) -> list[Columns]:
    from vmduck.search.tracks.false_alarms import Noise

    usual, limits = default_noise(), run.section("candidate")
    sky: dict[str, Any] = {
        "name": DEFAULT_NOISE,
        "n_patches": usual.n_patches,
        "significances": usual.significances,
    }
    if calibration.num_rows:
        (sky,) = calibration.to_pylist()
    noise = Noise(np.array(sky["significances"], float), sky["n_patches"], usual.scale)
    # Little evidence may raise the threshold, but never lower it.
    skies = [noise, usual] if noise.n_patches < ENOUGH_PATCHES else [noise]
    threshold = limits["min_significance"] or max(
        each.threshold(limits["false_per_patch"]) for each in skies
    )
    rates = [each.per_patch(streams["significance"].to_numpy()) for each in skies]
    expected = np.max(rates, axis=0) * patches.num_rows
    columns = {
        "candidate_id": streams["candidate_id"].to_numpy(),
        "expected_false": expected,
        "threshold": threshold,
        "calibration": sky["name"],
    }
    return [stack([columns])]
