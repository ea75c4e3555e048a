"""Say how often noise does as well as each of the paper's streams (section 4.3)."""

import numpy as np
import pyarrow as pa

from vmduck.pipeline import noise
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

STREAM_ALARMS = Table.declare(
    "stream_alarms",
    "For each row of `streams`, how often a sky without streams gives one as significant.",
    key=["stream_id"],
    columns="""
        stream_id BIGINT -- The stream
        expected_false DOUBLE -- False rows expected at its σ or above, in all the searched sky
        threshold DOUBLE -- The σ that it must exceed to be significant
        caveat VARCHAR -- Why its σ cannot be trusted; NULL if it can
        calibration VARCHAR -- The sky without streams that these figures come from
    """,
)

_CAVEAT = (
    f"Found only in patches of under {noise.THIN_STARS:,} stars. There the same stars lead in "
    "every window, and chance lines reach σ = {:.1f}."
)


@python_step(
    STREAM_ALARMS,
    reads={
        "streams": f"""
            SELECT stream_id, stream_sigma, max(n_stars) < {noise.THIN_STARS} AS thin
            FROM stream_protostreams JOIN patch_features USING (patch_id)
            GROUP BY stream_id, stream_sigma ORDER BY stream_id
        """,
        "searched": f"""
            SELECT n_stars < {noise.THIN_STARS} AS thin
            FROM patch_features SEMI JOIN lines USING (patch_id)
        """,
        "calibration": "SELECT name, n_patches, stream_sigmas FROM calibration_runs",
    },
    settings=["stream", "protocluster.min_sigma"],
    data=[noise.STREAM_NOISE_FILE],
    per_patch=False,
    version=2,
)
def stream_alarms(
    run: Run, streams: pa.Table, searched: pa.Table, calibration: pa.Table
) -> list[Columns]:
    if not streams.num_rows:
        return [{}]
    sigma, thin = streams["stream_sigma"].to_numpy(), streams["thin"].to_numpy()
    full_sky, thin_sky = noise.default_stream_noise("full"), noise.default_stream_noise("thin")
    name, n_thin = noise.DEFAULT_NOISE, searched["thin"].to_numpy().sum()
    expected = (len(searched) - n_thin) * full_sky.per_patch(sigma)
    expected += n_thin * thin_sky.per_patch(sigma)
    highest = np.where(thin, noise.highest_false(thin_sky), noise.highest_false(full_sky))
    for sky in calibration.to_pylist():
        own = noise.stream_noise_of(sky, run.settings["protocluster.min_sigma"])
        if sky["n_patches"] >= noise.ENOUGH_PATCHES:
            expected, highest = np.zeros_like(sigma), np.zeros_like(sigma)
        elif not sky["stream_sigmas"]:  # few patches may raise the figures, but never lower them
            continue
        name, expected = sky["name"], np.maximum(expected, len(searched) * own.per_patch(sigma))
        highest = np.maximum(highest, noise.highest_false(own))
    threshold = np.full(len(sigma), run.settings["stream.min_sigma"], dtype=float)
    if not run.settings["stream.min_sigma_is_set"]:
        threshold = np.maximum(threshold, highest)
    doubts = zip(highest, thin & (sigma <= highest), strict=True)
    return [
        {
            "stream_id": streams["stream_id"],
            "expected_false": expected,
            "threshold": threshold,
            "caveat": [_CAVEAT.format(reach) if doubted else None for reach, doubted in doubts],
            "calibration": [name] * len(sigma),
        }
    ]
