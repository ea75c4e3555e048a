"""Join the ROIs of a patch into protoclusters, and those into protostreams."""

import numpy as np
import pyarrow as pa

from vmduck.pipeline.stages.arrays import floats, stack
from vmduck.pipeline.stages.lines import HOUGH_SETTINGS, LINE_COLUMNS, line_columns, line_finder
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

PROTOCLUSTERS = Table.declare(
    "protoclusters",
    "Groups of ROIs from different search regions that show the same line (section 3.3).",
    key=["protocluster_id"],
    columns="""
        protocluster_id BIGINT -- The protocluster, numbered by falling significance in its patch
        patch_id BIGINT -- Its patch
        n_rois BIGINT -- ROIs in it
        n_top_stars BIGINT -- Their top stars. Here a star counts again for each ROI
        pm_phi DOUBLE -- Median proper motion in φ of its line stars [mas/yr]
        pm_lam DOUBLE -- Their median proper motion in λ [mas/yr]
    """
    + LINE_COLUMNS,
)

PROTOCLUSTER_ROIS = Table.declare(
    "protocluster_rois",
    "The ROIs of each protocluster.",
    key=["roi_id"],
    columns="""
        roi_id BIGINT -- The ROI
        protocluster_id BIGINT -- Its protocluster
        patch_id BIGINT -- Their patch
    """,
)

PROTOCLUSTER_STARS = Table.declare(
    "protocluster_stars",
    "The distinct top stars of each protocluster.",
    key=["protocluster_id", "source_id"],
    columns="""
        protocluster_id BIGINT -- The protocluster
        source_id BIGINT -- The star
        patch_id BIGINT -- Their patch
        copies INTEGER -- ROIs of the protocluster that have it among their top stars
        on_line BOOLEAN -- Its Hough curve crosses the best box
    """,
)

PROTOSTREAM_PROTOCLUSTERS = Table.declare(
    "protostream_protoclusters",
    "The duplicate protoclusters of each protostream that agree with its best line (section 3.4).",
    key=["protocluster_id"],
    columns="""
        protocluster_id BIGINT -- The protocluster
        protostream_id BIGINT -- Its protostream
        patch_id BIGINT -- Their patch
    """,
)


@python_step(
    PROTOCLUSTERS,
    PROTOCLUSTER_ROIS,
    PROTOCLUSTER_STARS,
    reads={
        "stars": """
            SELECT * FROM roi_stars SEMI JOIN lines USING (roi_id) ORDER BY roi_id, source_id
        """,
        "footprint": "SELECT * FROM footprints",
    },
    settings=[*HOUGH_SETTINGS, "protocluster.max_chi2"],
)
def protoclusters(run: Run, stars: pa.Table, footprint: pa.Table) -> list[Columns]:
    if not stars.num_rows:
        return [{}, {}, {}]
    from vmduck.search.lines.protoclusters import protocluster

    finder = line_finder(run.settings, footprint)
    patch_id = footprint["patch_id"][0].as_py()
    source_id = stars["source_id"].to_numpy()
    roi_ids, starts, roi_index = np.unique(
        stars["roi_id"].to_numpy(), return_index=True, return_inverse=True
    )
    rows_of_roi = np.split(np.arange(stars.num_rows), starts[1:])
    phi, lam = floats(stars, "phi", "lam").T
    pm = floats(stars, "pm_phi", "pm_lam")
    regions = stars["sr_id"].to_numpy()[starts]
    found = protocluster(
        roi_index, regions, phi, lam, pm, finder, max_chi2=run.settings["protocluster.max_chi2"]
    )
    summaries, rois, members = [], [], []
    for rank, group in enumerate(found, start=1):
        ids = {"protocluster_id": patch_id * 1_000_000 + rank, "patch_id": patch_id}
        rows = np.concatenate([rows_of_roi[roi] for roi in group.rois])
        on_line = finder.crosses(phi[rows], lam[rows], group.line)
        distinct, first, copies = np.unique(source_id[rows], return_index=True, return_counts=True)
        pm_phi, pm_lam = np.median(pm[rows[on_line] if on_line.any() else rows], axis=0)
        sizes = {"n_rois": len(group.rois), "n_top_stars": len(rows)}
        summaries.append(
            ids | sizes | {"pm_phi": pm_phi, "pm_lam": pm_lam} | line_columns(group.line)
        )
        rois.append(ids | {"roi_id": roi_ids[group.rois]})
        members.append(ids | {"source_id": distinct, "copies": copies, "on_line": on_line[first]})
    return [stack(summaries), stack(rois), stack(members)]


@python_step(
    PROTOSTREAM_PROTOCLUSTERS,
    reads={
        "strong": """
            SELECT * FROM protoclusters
            WHERE sigma > $protocluster_min_sigma
            ORDER BY protocluster_id
        """,
        "pairs": "SELECT protocluster_id, other_id FROM protocluster_overlaps WHERE duplicate",
    },
    settings=["protostream.max_dtheta", "protostream.max_drho"],
)
def protostream_protoclusters(run: Run, strong: pa.Table, pairs: pa.Table) -> list[Columns]:
    if not strong.num_rows:
        return [{}]
    from vmduck.search.lines.hough import line_separation
    from vmduck.search.lines.linking import connected_groups

    ids = strong["protocluster_id"].to_numpy()
    ends = (np.searchsorted(ids, column.to_numpy()) for column in pairs.columns)
    labels = connected_groups(len(ids), *ends)
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    best = first[group]  # ids follow falling significance
    rho, theta = floats(strong, "rho", "theta").T
    # Lines lie on a grid, so a separation can equal its limit: round away the float error.
    drho, dtheta = np.round(line_separation(rho, theta, rho[best], theta[best]), 9)
    limits = run.section("protostream")
    aligned = (drho < limits["max_drho"]) & (dtheta < limits["max_dtheta"])
    return [
        {
            "protocluster_id": ids[aligned],
            "protostream_id": ids[best][aligned],
            "patch_id": strong["patch_id"].to_numpy()[aligned],
        }
    ]
