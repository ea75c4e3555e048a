"""Say how often noise does as well as each fit."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from vmduck.pipeline import noise
from vmduck.pipeline.measured.tables import Row
from vmduck.pipeline.stages.arrays import stack
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

if TYPE_CHECKING:
    from vmduck.search.tracks.noise_model import NoiseModel

FALSE_ALARMS = Table.declare(
    "false_alarms",
    "For each fit, how often a sky without streams gives one as significant.",
    key=["candidate_id"],
    columns="""
        candidate_id BIGINT -- The fit
        expected_false DOUBLE -- False ones expected to stand out as far, in all the searched sky
        threshold DOUBLE -- The significance it must exceed, for its field, width, speed and heat
        calibration VARCHAR -- The sky without streams that these figures come from
        usual_threshold DOUBLE -- The threshold of a thin fit in a clear, sparse field
    """,
)


def fits_in(table: str) -> str:
    return f"""
        SELECT candidate_id, significance, {noise.CONDITIONS} AS conditions
        FROM {table} ORDER BY candidate_id
    """


@python_step(
    FALSE_ALARMS,
    reads={
        "streams": fits_in("fitted_streams"),
        "patches": "SELECT ra, dec FROM patches ORDER BY patch_id",
        "calibration": "SELECT * EXCLUDE (stream_sigmas) FROM calibration_runs",
    },
    settings=["candidate", "fiducial.radius"],
    data=[noise.NOISE_FILE],
    per_patch=False,
    version=5,
)
def false_alarms(
    run: Run, streams: pa.Table, patches: pa.Table, calibration: pa.Table
) -> list[Columns]:
    return [alarms(run, streams, patches, noise.default_noise(), calibration.to_pylist())]


def alarms(
    run: Run, streams: pa.Table, patches: pa.Table, built_in: "NoiseModel", calibration: list[Row]
) -> Columns:
    name, skies = noise.DEFAULT_NOISE, [built_in]
    for sky in calibration:
        # Little evidence may raise the threshold, but never lower it.
        kept = skies if sky["n_patches"] < noise.ENOUGH_PATCHES else []
        name, skies = sky["name"], [noise.noise_of(sky, skies[0]), *kept]
    limits, conditions = run.section("candidate"), streams["conditions"].to_pylist()
    allowed, own = limits["false_per_patch"], limits["min_significance"]
    rates = [sky.per_disc(streams["significance"].to_numpy(), conditions) for sky in skies]
    n_discs = noise.disc_shares(patches, run.settings["fiducial.radius"]).sum()
    columns = {
        "candidate_id": streams["candidate_id"].to_numpy(),
        "expected_false": np.max(rates, axis=0) * n_discs,
        "threshold": own or np.max([sky.thresholds(allowed, conditions) for sky in skies], axis=0),
        "calibration": name,
        "usual_threshold": own or max(sky.usual.threshold(allowed) for sky in skies),
    }
    return stack([columns])
