"""The closing summary of a build."""

from collections.abc import Iterator
from pathlib import Path

from vmduck.pipeline.diagnosis import why_no_streams
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.noise import DEFAULT_NOISE
from vmduck.pipeline.searched import Account, search_account
from vmduck.query.display import Block, Rows
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.queries import Query
from vmduck.warehouse.snapshot import Snapshot

_SHOWN = 20
_FUNNEL = ("patches", "search_regions", "rois", "protoclusters", "protostreams", "compact_objects")

_EXPECTED_FALSE = (
    "if(expected_false < 0.001, '<0.001', printf('%.2g', expected_false)) AS expected_false"
)
_STREAMS = f"""
    SELECT
        stream_id, round(sigma, 1) AS sigma, if(significant, 'yes', 'no') AS significant,
        {_EXPECTED_FALSE},
        n_stars, n_patches, round(ra, 1) AS ra, round(dec, 1) AS dec, round(length, 1) AS length,
        round(pmra, 1) AS pmra, round(pmdec, 1) AS pmdec
    FROM streams
"""
_BORNE_OUT = f"""
    SELECT *, coalesce(
        (SELECT string_agg(candidate_id, ', ' ORDER BY n_shared DESC, candidate_id)
        FROM stream_candidates WHERE stream_id = shown.stream_id), 'none'
    ) AS candidate
    FROM ({_STREAMS}) AS shown
"""
_CAVEATS = "SELECT caveat, count(*) FROM stream_alarms WHERE caveat IS NOT NULL GROUP BY caveat"
_CANDIDATES = f"""
    SELECT
        candidate_id, designation, round(significance, 1) AS significance, {_EXPECTED_FALSE},
        round(n_stars)::INTEGER AS n_stars, n_patches, round(ra, 1) AS ra, round(dec, 1) AS dec,
        round(length, 1) AS length, round(width, 2) AS width, round(pmra, 1) AS pmra,
        round(pmdec, 1) AS pmdec, if(is_clump, 'clump', 'stream') AS shape{{more}}
    FROM candidates
"""


def search_summary(folder: Path, until: str | None = None) -> Iterator[Block]:
    snapshot = open_snapshot(folder)
    if until not in (None, "streams"):
        yield f"{until}: {_rows(snapshot, str(until)):,} rows"
        return
    counted = [name for name in _FUNNEL if snapshot.is_complete(name)]
    yield ", ".join(f"{name}: {_rows(snapshot, name):,}" for name in counted)
    account = search_account(snapshot)
    yield "\n".join(account.sentences)
    if _rows(snapshot, "streams"):
        yield from _streams(snapshot, with_candidates=until is None)
    elif not account.patches_with_lines:
        yield "\n`streams` is empty because the line search did not run."
    else:
        values = SettingsFile(snapshot.workspace.folder).values
        yield f"\nNo streams. {why_no_streams(snapshot, values)}"
    if until is None:
        yield from _candidates(snapshot, account)


def _streams(snapshot: Snapshot, *, with_candidates: bool) -> Iterator[Block]:
    query = _BORNE_OUT if with_candidates else _STREAMS
    yield from _top(snapshot, "streams", "Streams, as the paper defines them", query)
    with snapshot.connect(["stream_alarms"]) as con:
        [(cut, sky)] = con.sql(
            "SELECT min(threshold), min(calibration) FROM stream_alarms"
        ).fetchall()
        caveats = con.sql(_CAVEATS).fetchall()
    yield f"A significant stream has σ above {cut:.3g}. False rows were counted in {sky}."
    for caveat, count in caveats:
        yield f"The σ of {count} of these rows cannot be trusted. {caveat}"


def _candidates(snapshot: Snapshot, account: Account) -> Iterator[Block]:
    guided = SettingsFile(snapshot.workspace.folder).settings.guided.search
    if _rows(snapshot, "candidates"):
        query = _CANDIDATES.format(more=", found_by" * guided)
        yield from _top(snapshot, "candidates", "Candidates, from track fits", query)
    elif not account.patches_with_fits:
        yield "\n`candidates` is empty because the track fits did not run."
    else:
        yield "\nNo candidates. `fitted_streams` has any fits below the threshold."
    with snapshot.connect(["false_alarms"]) as con:
        for threshold, sky in con.sql(
            "SELECT DISTINCT usual_threshold, calibration FROM false_alarms"
        ).fetchall():
            yield f"The usual threshold is {threshold:.1f}; `false_alarms` has each fit's own."
            yield f"False-alarm figures come from {sky}."
            if sky == DEFAULT_NOISE:
                yield "Run `vmduck calibrate` to measure them on a smooth twin of your own stars."
    if guided:
        yield from _guided(snapshot)


def _guided(snapshot: Snapshot) -> Iterator[Block]:
    with snapshot.connect(["candidates", "guided_alarms"]) as con:
        [(n,)] = con.sql("SELECT count(*) FROM candidates WHERE found_by = 'guided'").fetchall()
        skies = con.sql(
            "SELECT DISTINCT usual_threshold, calibration FROM guided_alarms"
        ).fetchall()
    yield f"\nThe guided search, which assumes an orbit and an old population, adds {n}."
    for threshold, sky in skies:
        yield f"Its usual threshold is {threshold:.1f}, from {sky}; `guided_alarms` has each fit's."


def _rows(snapshot: Snapshot, table: str) -> int:
    return sum(part.rows for part in snapshot.parts_of(table))


def _top(snapshot: Snapshot, table: str, title: str, query: str) -> Iterator[Block]:
    total = _rows(snapshot, table)
    yield f"\n{title}{f' (the first {_SHOWN} of {total})' if total > _SHOWN else ''}:"
    with snapshot.connect(Query.parse(query).inputs) as con:
        top = con.sql(f"{query} ORDER BY 1 LIMIT {_SHOWN}")
        yield Rows.of(top)
