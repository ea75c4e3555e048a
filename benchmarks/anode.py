"""What ANODE finds in skies of the atlas, with today's scores and with those of version 0.1.0.

    python benchmarks/anode.py NAME... --keep DIR [--seed N] [--jobs 2]

It needs the workspaces that `atlas.py --scan-only --keep DIR` leaves, and changes none. Their
patches have a radius of 10.5°, so the least stars in a window are scaled to that area.
"""

import argparse
import json
import os
import shutil
from pathlib import Path

import pyarrow.parquet as pq
from atlas import all_jobs
from atlas_skies import known_members
from common import each

import vmduck
from vmduck.cli.output import print_rows

WINDOWS = {"search.min_stars": 9800}
SCORERS = {
    "today": {},
    "0.1.0": {"model.floor": 0, "model.pool_controls": False, "model.control_steps": 1500},
}
# A row belongs to whatever holds the most of its stars, if that is a quarter of them.
OWNERS = """
    WITH shares AS (
        SELECT id, name, count(*) / sum(count(*)) OVER (PARTITION BY id) AS share
        FROM ({}) LEFT JOIN truth USING (source_id) GROUP BY id, name
    )
    SELECT arg_max(name, share) FILTER (share >= 0.25) FROM shares GROUP BY id
"""
STREAMS = """
    SELECT stream_id AS id, source_id FROM stream_members JOIN streams USING (stream_id)
    WHERE significant
"""
SEEDS = """
    SELECT protocluster_id AS id, source_id
    FROM protocluster_stars JOIN protoclusters USING (protocluster_id) WHERE on_line AND sigma > 5
"""
BRIGHT = """
    SELECT avg((phot_g_mean_mag < 16)::INTEGER) FROM roi_stars JOIN stars USING (source_id)
"""


def lines(job):
    folder, scorer = job
    copy = folder.with_name(f".{folder.name}-{scorer}")
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(folder, copy, copy_function=os.link, ignore=shutil.ignore_patterns(".lock"))
    vmduck.build(copy, settings=WINDOWS | SCORERS[scorer], until="streams", quiet=True)
    with vmduck.connect(copy) as con:
        con.from_arrow(pq.read_table(folder / "truth.parquet")).create("truth")
        found, seeds = (
            [n for (n,) in con.sql(OWNERS.format(q)).fetchall()] for q in (STREAMS, SEEDS)
        )
        ((bright,),) = con.sql(BRIGHT).fetchall()
    shutil.rmtree(copy)
    rows = json.loads((folder / "scored.json").read_text())["rows"]
    scanned = {row["owner"] for row in rows if row["is_candidate"]}
    real, seeded = (known_members().keys() & set(names) for names in (found, seeds))
    false = sum(name not in real for name in found)
    print(folder.name, scorer, found, flush=True)
    return real, false, seeded, seeded - scanned, bright


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--keep", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=52000)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    skies, rows = all_jobs(args.keep, args.seed, quick=True), []
    for scorer in SCORERS:
        results = each(lines, [(skies[name][0], scorer) for name in args.names], args.jobs)
        real, false, seeded, added, bright = zip(*results, strict=True)
        real, seeded, added = (" ".join(sorted(set().union(*own))) for own in (real, seeded, added))
        rows.append((scorer, real, sum(false), seeded, added, round(sum(bright) / len(bright), 3)))
    print_rows(["scores", "streams", "other_rows", "seeded", "missed_by_scan", "bright"], rows)
