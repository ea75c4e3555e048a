"""The registry of names and the notes as source tables, and the step that names the candidates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pyarrow as pa

from vmduck.pipeline.fitted_tables import EVERY_ALARM, EVERY_FIT, EVERY_MEMBER, EVERY_TRACK
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

if TYPE_CHECKING:
    from vmduck.pipeline.naming.matching import Sighting
    from vmduck.pipeline.naming.registry import Name

DESIGNATIONS = Table.declare(
    "designations",
    "Every name that the workspace has given. None is ever removed, or given to another stream.",
    key=["serial"],
    columns="""
        serial BIGINT -- The order in which the names were given
        designation VARCHAR -- The name
        state VARCHAR -- current, alias, or dormant if the last build did not find it
        alias_of VARCHAR -- For an alias, the name of the candidate that it merged into
    """,
)

DESIGNATION_SIGHTINGS = Table.declare(
    "designation_sightings",
    "What each named candidate has looked like, by which later builds know it.",
    key=["designation", "sighting"],
    columns="""
        designation VARCHAR -- The name
        sighting INTEGER -- Their order; the highest is the latest
        width DOUBLE -- Gaussian sigma across the track [deg]
        source_ids BIGINT[] -- The members above probability 0.5
        track DOUBLE[][] -- The ra, dec, pmra and pmdec of each point
    """,
)

NOTE_ENTRIES = Table.declare(
    "note_entries",
    "Each note and verdict that `vmduck note` recorded, even if its stream is no candidate now.",
    key=["note_id"],
    columns="""
        note_id BIGINT -- The entry, numbered in the order of writing
        designation VARCHAR -- The name that it was written on
        verdict VARCHAR -- confirmed, likely, doubtful, rejected, or none to clear; NULL for a note
        note VARCHAR -- The text; NULL for a verdict
        written VARCHAR -- When, in UTC and ISO 8601
    """,
)

CANDIDATE_NAMES = Table.declare(
    "candidate_names",
    "The lasting name of each candidate.",
    key=["candidate_id"],
    columns="""
        candidate_id BIGINT -- The candidate
        designation VARCHAR -- Its name in `designations`
    """,
)

KEPT = (DESIGNATIONS, DESIGNATION_SIGHTINGS, NOTE_ENTRIES)

READS = {
    "registry": """
        SELECT * FROM designations JOIN designation_sightings USING (designation)
        ORDER BY serial, sighting
    """,
    "found": f"""
        WITH members AS (
            SELECT candidate_id, list(source_id ORDER BY source_id) AS source_ids
            FROM {EVERY_MEMBER} WHERE is_likely(probability) GROUP BY candidate_id
        ),
        tracks AS (
            SELECT candidate_id, list([ra, dec, pmra, pmdec] ORDER BY point) AS track
            FROM {EVERY_TRACK} GROUP BY candidate_id
        )
        SELECT candidate_id, width, source_ids, track
        FROM {EVERY_FIT}
        JOIN {EVERY_ALARM} USING (candidate_id)
        JOIN tracks USING (candidate_id)
        LEFT JOIN members USING (candidate_id)
        WHERE significance > threshold AND structure_id IS NULL
        ORDER BY candidate_id
    """,
}


@python_step(CANDIDATE_NAMES, reads=READS, per_patch=False)
def candidate_names(run: Run, registry: pa.Table, found: pa.Table) -> list[Columns]:
    from vmduck.pipeline.naming.registry import assign

    _, given = assign(to_names(registry), to_sightings(found))
    return [{"candidate_id": found["candidate_id"], "designation": given}]


def to_sightings(rows: pa.Table) -> "list[Sighting]":
    import numpy as np

    from vmduck.pipeline.naming.matching import Sighting

    return [
        Sighting(np.array(r["source_ids"] or [], np.int64), np.array(r["track"], float), r["width"])
        for r in rows.to_pylist()
    ]


def to_names(registry: pa.Table) -> "list[Name]":
    from vmduck.pipeline.naming.registry import Name

    names: dict[str, Name] = {}
    rows = registry.select(["designation", "state", "alias_of"]).to_pylist()
    for row, sighting in zip(rows, to_sightings(registry), strict=True):
        earlier = names[row["designation"]].sightings if row["designation"] in names else ()
        names[row["designation"]] = Name(sightings=(*earlier, sighting), **row)
    return list(names.values())


def to_rows(names: "Sequence[Name]") -> dict[Table, list[dict[str, object]]]:
    return {
        DESIGNATIONS: [
            {"serial": n, "designation": x.designation, "state": x.state, "alias_of": x.alias_of}
            for n, x in enumerate(names, start=1)
        ],
        DESIGNATION_SIGHTINGS: [
            {
                "designation": name.designation,
                "sighting": n,
                "width": sighting.width,
                "source_ids": sighting.source_ids.tolist(),
                "track": sighting.track.tolist(),
            }
            for name in sorted(names, key=lambda name: name.designation)
            for n, sighting in enumerate(name.sightings, start=1)
        ],
    }
