"""The false-positive rate against significance (section 4.3)."""

import pyarrow as pa

from vmduck.pipeline.stages.arrays import stack
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

FALSE_POSITIVE_RATES = Table.declare(
    "false_positive_rates",
    "What the real search and the calibration find above each significance (section 4.3). "
    "Empty until `vmduck calibrate` has run.",
    key=["kind", "significance"],
    columns="""
        kind VARCHAR -- `streams`, by sigma, or `candidates`, counted in `fitted_streams`
        significance DOUBLE -- The threshold: 0, or a value that either search found
        n_real BIGINT -- Found above it in the real search
        n_null BIGINT -- Found above it in the sky without streams
        n_false DOUBLE -- n_null, rescaled to the real search's number of patches
        rate DOUBLE -- n_false / n_real
        rate_limit DOUBLE -- Its Poisson 95% upper limit. Above 1, all may be false
        best BOOLEAN -- This threshold has its kind's lowest limit
    """,
)


@python_step(
    FALSE_POSITIVE_RATES,
    reads={
        "streams": "SELECT sigma FROM streams",
        "fits": "SELECT significance FROM fitted_streams WHERE structure_id IS NULL",
        "patches": "SELECT patch_id FROM patches",
        "calibration": "SELECT n_patches, significances, stream_sigmas FROM calibration_runs",
    },
    per_patch=False,
)
def false_positive_rates(
    run: Run, streams: pa.Table, fits: pa.Table, patches: pa.Table, calibration: pa.Table
) -> list[Columns]:
    if not calibration.num_rows:
        return [{}]
    from vmduck.search.tracks.false_alarms import rate_curve

    (sky,) = calibration.to_pylist()
    found = {
        "streams": (streams["sigma"].to_numpy(), sky["stream_sigmas"]),
        "candidates": (fits["significance"].to_numpy(), sky["significances"]),
    }
    rescale = patches.num_rows / sky["n_patches"]
    return [stack({"kind": kind, **rate_curve(*both, rescale)} for kind, both in found.items())]
