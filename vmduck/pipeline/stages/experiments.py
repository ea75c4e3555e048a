"""Publish the results of `stability` and `inject`, while they still describe the workspace.

Each command leaves rows in the manifest's `meta`, and the sky's steps read those like settings.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from vmduck.pipeline.noise import search_settings
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table
from vmduck.warehouse.workspace import Manifest

Row = dict[str, Any]

CANDIDATE_STABILITY = Table.declare(
    "candidate_stability",
    "How often a candidate returns with new seeds. `vmduck stability` fills it.",
    key=["candidate_id"],
    columns="""
        candidate_id BIGINT -- The candidate
        n_repeats INTEGER -- Retrainings
        n_regions INTEGER -- Search regions that hold its members, and so were retrained
        n_as_candidate INTEGER -- Retrainings after which it was a candidate again
        n_as_protocluster INTEGER -- Those with a protocluster above protocluster.min_sigma
        min_significance DOUBLE -- Lowest significance of its refits, below the threshold or not
        max_significance DOUBLE -- The highest
        min_sigma DOUBLE -- Lowest significance of its best protocluster, where it had one
        max_sigma DOUBLE -- The highest
    """,
)

INJECTIONS = Table.declare(
    "injections",
    "The streams that `vmduck inject` added to this copy, and what the search made of each.",
    key=["name"],
    columns="""
        name VARCHAR -- The simulated stream, or the name of the file of members
        round INTEGER -- Its round. The other tables hold only the last
        patch_id BIGINT -- The patch that a simulated stream was placed in
        density DOUBLE -- Its stars brighter than G = 20.2, along the track [1/deg]
        width DOUBLE -- Its Gaussian sigma across the track [deg]
        distance DOUBLE -- Its distance at the middle [kpc]
        pm DOUBLE -- Its total proper motion there [mas/yr]
        n_stars BIGINT -- Stars added: those inside the catalogue's footprint and ranges
        n_searchable BIGINT -- Those in `fiducial_stars` or `track_stars`
        stream_recovered BOOLEAN -- A significant row of `streams` recovers it
        stream_id BIGINT -- The best such match in its round, even if too poor to count
        stream_significance DOUBLE -- That stream's sigma
        stream_purity DOUBLE -- The share of its members that were injected
        stream_completeness DOUBLE -- The share of the searchable stars among its members
        candidate_recovered BOOLEAN -- A row of `candidates` recovers it
        candidate_id BIGINT -- The best such match in its round, even if too poor to count
        candidate_significance DOUBLE -- That candidate's significance
        candidate_purity DOUBLE -- The share of its members above probability 0.5 that were injected
        candidate_completeness DOUBLE -- The share of the searchable stars among those members
        protocluster_sigma DOUBLE -- Significance of a protocluster that recovers it, however low
        fit_significance DOUBLE -- Significance of a fitted stream that recovers it, however low
        losses VARCHAR -- How many of its stars each cut removes, in turn
    """,
)

# A candidate keeps its checksum until its members, their probabilities or the threshold change.
CANDIDATE_CHECKSUMS = """
    SELECT
        candidate_id,
        md5(threshold || string_agg(' ' || source_id || ' ' || probability, '' ORDER BY source_id))
            AS checksum
    FROM candidate_members JOIN false_alarms USING (candidate_id)
    GROUP BY candidate_id, threshold
"""


def stored_rows(manifest: Manifest, table: Table, values: Mapping[str, Any]) -> list[Row]:
    """The rows that were stored for a table, unless the settings have changed since."""
    stored = manifest.meta.get(table.name)
    return stored["rows"] if stored and stored["settings"] == _digest(table, values) else []


def store_rows(
    manifest: Manifest, table: Table, values: Mapping[str, Any], rows: Sequence[Row]
) -> None:
    manifest.meta[table.name] = {"settings": _digest(table, values), "rows": list(rows)}


def experiment_values(manifest: Manifest, values: Mapping[str, Any]) -> dict[str, Any]:
    tables = (CANDIDATE_STABILITY, INJECTIONS)
    return {f"stored.{table.name}": stored_rows(manifest, table, values) for table in tables}


def _digest(table: Table, values: Mapping[str, Any]) -> str:
    # The settings that this leaves out show in a candidate's checksum, if they affect it.
    relevant = search_settings(values) if table is CANDIDATE_STABILITY else values
    return hashlib.sha256(json.dumps(relevant, sort_keys=True).encode()).hexdigest()[:32]


def _columns(table: Table, rows: Sequence[Row]) -> Columns:
    return {c.name: [row.get(c.name) for row in rows] for c in table.columns} if rows else {}


@python_step(
    CANDIDATE_STABILITY,
    reads={"candidates": CANDIDATE_CHECKSUMS},
    settings=["stored.candidate_stability"],
    per_patch=False,
)
def candidate_stability(run: Run, candidates: pa.Table) -> list[Columns]:
    stored = {row["checksum"]: row for row in run.settings["stored.candidate_stability"]}
    rows = [stored[c["checksum"]] | c for c in candidates.to_pylist() if c["checksum"] in stored]
    return [_columns(CANDIDATE_STABILITY, rows)]


@python_step(INJECTIONS, reads={}, settings=["stored.injections"], per_patch=False)
def injections(run: Run) -> list[Columns]:
    return [_columns(INJECTIONS, run.settings["stored.injections"])]
