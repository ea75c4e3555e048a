"""What the paper's search finds in skies of the atlas, today and in an earlier checkout.

    python benchmarks/anode.py [NAME]... --keep DIR [--seed N] [--baseline CHECKOUT] [--jobs 2]

It needs the workspaces that `atlas.py --keep DIR` leaves, and changes none.
"""

import argparse
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pyarrow.parquet as pq
from atlas import all_jobs
from atlas_skies import atlas_centres, known_members
from common import each, scratch

import vmduck
from vmduck.cli.output import print_rows

# A row belongs to whatever holds the most of its stars, if that is a quarter of them.
OWNERS = """
    WITH shares AS (
        SELECT id, name, count(*) / sum(count(*)) OVER (PARTITION BY id) AS share
        FROM ({}) LEFT JOIN truth USING (source_id) GROUP BY id, name
    )
    SELECT coalesce(arg_max(name, share) FILTER (share >= 0.25 AND name IS NOT NULL), 'false')
    FROM shares GROUP BY id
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


def owners(folder, truth):
    """Of the significant streams, and of the seeds. Then the share of bright top stars."""
    with vmduck.connect(folder) as con:
        con.from_arrow(pq.read_table(truth)).create("truth")
        found, seeds = (
            [n for (n,) in con.sql(OWNERS.format(q)).fetchall()] for q in (STREAMS, SEEDS)
        )
        ((bright,),) = con.sql(BRIGHT).fetchall()
    print(truth.parent.name, found, flush=True)
    return found, seeds, bright or 0


def lines(job):
    folder, (centre,), checkout = job
    if not checkout:
        return owners(folder, folder / "truth.parquet")
    with scratch() as root:
        command = [sys.executable, "-m", "vmduck", "build", *folder.glob("tables/stars/*.parquet")]
        command += ["-w", root / "w", "--patch", "{},{}".format(*centre), "--until", "streams"]
        env = os.environ | {"PYTHONPATH": str(checkout)}
        subprocess.run(command, cwd=checkout, env=env, check=True, capture_output=True)
        return owners(root / "w", folder / "truth.parquet")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--keep", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=52000)
    parser.add_argument("--baseline", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    skies, rows = all_jobs(args.keep.resolve(), args.seed, quick=False), []
    for checkout in [None, args.baseline.resolve()] if args.baseline else [None]:
        work = [(*skies[name][:2], checkout) for name in args.names or atlas_centres()]
        found, seeds, bright = zip(*each(lines, work, args.jobs), strict=True)
        real, seeded = (sorted(known_members().keys() & set().union(*n)) for n in (found, seeds))
        others = dict(Counter(name for own in found for name in own if name not in real))
        share = round(sum(bright) / len(bright), 3)
        rows.append((checkout or "today", " ".join(real), str(others), " ".join(seeded), share))
    print_rows(["version", "streams", "other_rows", "seeded", "bright"], rows)
