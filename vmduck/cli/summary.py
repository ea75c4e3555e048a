"""What a build prints: its closing summary, or the forecast of a dry run."""

from pathlib import Path

from vmduck.cli.output import print_rows
from vmduck.pipeline.diagnosis import why_no_streams
from vmduck.pipeline.forecast import Work, wall_seconds
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.noise import DEFAULT_NOISE
from vmduck.pipeline.searched import Account, search_account
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.executors import Machines
from vmduck.warehouse.progress import duration
from vmduck.warehouse.snapshot import Snapshot

_SHOWN = 20
_FUNNEL = ("patches", "search_regions", "rois", "protoclusters", "protostreams", "compact_objects")

_STREAMS = """
    SELECT
        stream_id, round(sigma, 1) AS sigma, if(significant, 'yes', 'no') AS significant,
        n_stars, n_patches, round(ra, 1) AS ra, round(dec, 1) AS dec, round(length, 1) AS length,
        round(pmra, 1) AS pmra, round(pmdec, 1) AS pmdec
    FROM streams ORDER BY stream_id
"""
_CANDIDATES = """
    SELECT
        candidate_id, designation, round(significance, 1) AS significance,
        if(expected_false < 0.001, '<0.001', printf('%.2g', expected_false)) AS expected_false,
        round(n_stars)::INTEGER AS n_stars, n_patches, round(ra, 1) AS ra, round(dec, 1) AS dec,
        round(length, 1) AS length, round(width, 2) AS width, round(pmra, 1) AS pmra,
        round(pmdec, 1) AS pmdec, if(is_clump, 'clump', 'stream') AS shape
    FROM candidates ORDER BY candidate_id
"""


def print_summary(folder: Path, until: str | None = None) -> None:
    snapshot = open_snapshot(folder)
    if until not in (None, "streams"):
        print(f"{until}: {_rows(snapshot, str(until)):,} rows")
        return
    counted = [name for name in _FUNNEL if snapshot.is_complete(name)]
    print(", ".join(f"{name}: {_rows(snapshot, name):,}" for name in counted))
    account = search_account(snapshot)
    print("\n".join(account.sentences))
    if _rows(snapshot, "streams"):
        _print_top(snapshot, "streams", "Streams, as the paper defines them", _STREAMS)
    elif not account.patches_with_lines:
        print("\n`streams` is empty because the line search did not run.")
    else:
        values = SettingsFile(snapshot.workspace.folder).values
        print(f"\nNo streams. {why_no_streams(snapshot, values)}")
    if until is None:
        _print_candidates(snapshot, account)


def _print_candidates(snapshot: Snapshot, account: Account) -> None:
    if _rows(snapshot, "candidates"):
        _print_top(snapshot, "candidates", "Candidates, from track fits", _CANDIDATES)
    elif not account.patches_with_fits:
        print("\n`candidates` is empty because the track fits did not run.")
    else:
        print("\nNo candidates. `fitted_streams` has any fits below the threshold.")
    with snapshot.connect(["false_alarms"]) as con:
        for threshold, sky in con.sql(
            "SELECT DISTINCT threshold, calibration FROM false_alarms"
        ).fetchall():
            print(f"The threshold is {threshold:.1f}. False-alarm figures come from {sky}.")
            if sky == DEFAULT_NOISE:
                print("Run `vmduck calibrate` to measure them on a smooth twin of your own stars.")


def print_forecast(work: list[Work], machines: Machines) -> None:
    if not work:
        print("Nothing to do: every table is fresh.")
        return
    rows = [
        (
            item.partition,
            item.stars or None,
            duration(item.seconds),
            round(item.bytes / 1e6),
            len(item.steps),
        )
        for item in work
    ]
    print_rows(["patch", "stars", "time", "MB", "steps"], rows)
    steps = dict.fromkeys(step for item in work for step in item.steps)
    print(f"\nSteps, at most: {', '.join(steps)}")
    seconds, size = wall_seconds(work, machines.workers or 1), sum(item.bytes for item in work)
    shared = " for one worker" if machines.scheduler else ""
    print(f"Roughly {duration(seconds)}{shared}, and {size / 1e9:.2f} GB of disk.")


def _rows(snapshot: Snapshot, table: str) -> int:
    return sum(part.rows for part in snapshot.parts_of(table))


def _print_top(snapshot: Snapshot, table: str, title: str, query: str) -> None:
    total = _rows(snapshot, table)
    print(f"\n{title}{f' (the first {_SHOWN} of {total})' if total > _SHOWN else ''}:")
    with snapshot.connect([table]) as con:
        top = con.sql(query).limit(_SHOWN)
        print_rows(top.columns, top.fetchall())
