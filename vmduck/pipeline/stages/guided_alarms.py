"""Say how often noise does as well as each guided fit."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa

from vmduck.pipeline import noise
from vmduck.pipeline.stages import guided, orbit_seeds
from vmduck.pipeline.stages.false_alarms import FALSE_ALARMS, alarms, fits_in
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run

GUIDED_ALARMS = replace(
    FALSE_ALARMS,
    name="guided_alarms",
    meaning="For each guided fit, how often that search does as well in a sky without streams.",
)


def guided_search(values: Mapping[str, Any]) -> str:
    """A digest of what a guided calibration holds for, beyond what the blind one does."""
    own = [values["guided.seeds"], values["orbit.potential"]]
    text = repr([orbit_seeds.orbit_seeds.definition, guided.guided_streams.definition, *own])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@python_step(
    GUIDED_ALARMS,
    reads={
        "streams": fits_in("guided_streams"),
        "patches": "SELECT ra, dec FROM patches ORDER BY patch_id",
        "calibration": """
            SELECT
                name, n_patches, n_discs, guided_search,
                guided_significances AS significances, guided_conditions AS conditions
            FROM calibration_runs
        """,
    },
    settings=["candidate", "fiducial.radius", "guided", "orbit.potential"],
    data=[noise.NOISE_FILE, noise.GUIDED_NOISE_FILE],
    per_patch=False,
)
def guided_alarms(
    run: Run, streams: pa.Table, patches: pa.Table, calibration: pa.Table
) -> list[Columns]:
    if not streams.num_rows:
        return [{}]
    skies = calibration.to_pylist()
    usable = [sky for sky in skies if sky["guided_search"] == guided_search(run.settings)]
    if skies and not usable:
        run.note(
            "Your calibration did not run this guided search, so guided rows have the built-in "
            "false-alarm figures. Run `vmduck calibrate` again to measure them."
        )
    return [alarms(run, streams, patches, noise.default_guided_noise(), usable)]
