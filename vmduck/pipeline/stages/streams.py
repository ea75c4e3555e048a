"""Link protostreams across patches, and give each stream its own coordinates (section 3.5)."""

import numpy as np
import pyarrow as pa

from vmduck.pipeline.stages.arrays import floats, groups, stack
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

PROTOSTREAM_LINKS = Table.declare(
    "protostream_links",
    "Chains of protostreams that pass the f_dim cut and continue each other (section 3.5).",
    key=["protostream_id"],
    columns="""
        protostream_id BIGINT -- The protostream
        chain_id BIGINT -- The lowest protostream_id of its chain
    """,
)

STREAM_MEMBERS = Table.declare(
    "stream_members",
    "The distinct line stars of each stream, in coordinates aligned with it.",
    key=["stream_id", "source_id"],
    columns="""
        stream_id BIGINT -- The stream
        source_id BIGINT -- The star
        ra DOUBLE -- Right ascension [deg]
        dec DOUBLE -- Declination [deg]
        pmra FLOAT -- Proper motion in RA, times cos Dec [mas/yr]
        pmdec FLOAT -- Proper motion in Dec [mas/yr]
        phi1 DOUBLE -- Position along the stream's great circle [deg]
        phi2 DOUBLE -- Position across it [deg]
        pm_phi1 DOUBLE -- Proper motion along it, times cos phi2 [mas/yr]
        pm_phi2 DOUBLE -- Proper motion across it [mas/yr]
        copies BIGINT -- ROIs that put the star on a line
    """,
)

STREAM_FRAMES = Table.declare(
    "stream_frames",
    "The great circle fitted to each stream's stars.",
    key=["stream_id"],
    columns="""
        stream_id BIGINT -- The stream
        ra DOUBLE -- Right ascension of the point phi1 = phi2 = 0 [deg]
        dec DOUBLE -- Its declination [deg]
        pole_ra DOUBLE -- Right ascension of the pole, phi2 = 90 [deg]
        pole_dec DOUBLE -- Its declination [deg]
    """,
)


@python_step(
    PROTOSTREAM_LINKS,
    reads={
        "stars": """
            -- Across the sky, the view `fiducial_stars` would first join every star to its patches.
            WITH own AS MATERIALIZED (
                SELECT protocluster_id, protostream_id, patch_id, source_id, copies
                FROM protocluster_stars
                JOIN protostream_protoclusters USING (patch_id, protocluster_id)
                JOIN protostreams USING (patch_id, protostream_id)
                WHERE on_line AND passes_f_dim
            )
            SELECT own.*, ra, dec FROM stars JOIN own USING (source_id)
            ORDER BY protocluster_id, source_id
        """
    },
    settings=["link"],
    per_patch=False,
)
def protostream_links(run: Run, stars: pa.Table) -> list[Columns]:
    if not stars.num_rows:
        return [{}]
    from vmduck.search.lines.linking import LineStars, link_protostreams

    lines, owners, patches = [], [], []
    for _, line in groups(stars, "protocluster_id"):
        copies = line["copies"].to_numpy()
        columns = (line[name].to_numpy().repeat(copies) for name in ("source_id", "ra", "dec"))
        lines.append(LineStars(*columns))
        owners.append(line["protostream_id"][0].as_py())
        patches.append(line["patch_id"][0].as_py())
    ids, owner_index = np.unique(owners, return_inverse=True)
    limits = run.section("link")
    labels = link_protostreams(
        lines,
        owner_index,
        np.array(patches),
        min_overlap_deg=limits["min_overlap"],
        min_shared=limits["line_overlap"],
        max_dtheta=limits["max_dtheta"],
        max_drho=limits["max_drho"],
    )
    _, first, chain = np.unique(labels, return_index=True, return_inverse=True)
    return [{"protostream_id": ids, "chain_id": ids[first[chain]]}]


@python_step(
    STREAM_MEMBERS,
    STREAM_FRAMES,
    reads={
        "stars": """
            WITH own AS MATERIALIZED (
                SELECT stream_id, source_id, sum(copies)::BIGINT AS copies
                FROM stream_protostreams JOIN protostream_stars USING (patch_id, protostream_id)
                GROUP BY ALL
            )
            SELECT own.*, ra, dec, pmra::FLOAT AS pmra, pmdec::FLOAT AS pmdec
            FROM stars JOIN own USING (source_id)
            ORDER BY stream_id, source_id
        """
    },
    per_patch=False,
)
def stream_members(run: Run, stars: pa.Table) -> list[Columns]:
    from vmduck.geometry import GreatCircle

    members, frames = [], []
    for stream_id, own in groups(stars, "stream_id"):
        ra, dec, pmra, pmdec = floats(own, "ra", "dec", "pmra", "pmdec").T
        circle = GreatCircle.fit(ra, dec)
        aligned = (*circle.to_stream(ra, dec), *circle.rotate_pm(ra, dec, pmra, pmdec))
        members.append(
            {name: own[name].to_numpy() for name in own.column_names}
            | dict(zip(("phi1", "phi2", "pm_phi1", "pm_phi2"), aligned, strict=True))
        )
        names = ("stream_id", "ra", "dec", "pole_ra", "pole_dec")
        frames.append(dict(zip(names, (stream_id, *circle.origin, *circle.pole), strict=True)))
    return [stack(members), stack(frames)]
