"""Search for a simulated stream from 21 to 44 kpc: 50° long, 0.7° wide, 4 stars a degree.

    python benchmarks/far_stream.py [--seed N]... [--keep DIR] [--jobs 2]

It lies on a random orbit, in three patches of the atlas's realistic field. ANODE is off.
"""

import argparse
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from atlas import SCAN_ONLY, search
from atlas_skies import atlas_sky
from common import each, scratch
from skies import QUIET, icrs

import vmduck
from vmduck.cli.output import print_rows
from vmduck.geometry import to_radec, unit_vectors
from vmduck.mock import frames
from vmduck.mock.stream import random_stream

SHAPE = {"width": 0.7, "distance": 32.5, "length": 50, "n_stars": 200, "name": "simulated-far"}


def far_sky(job):
    root, seed = job
    rng, folder = np.random.default_rng(seed), root / f"far-{seed}"
    while True:
        stream = random_stream(rng, *icrs(*QUIET[seed % len(QUIET)]), **SHAPE)
        if abs(stream.distance_gradient) * stream.length > 22:
            break
    along = np.array([-16.0, 0, 16])
    axes = frames.local_axes(stream.ra, stream.dec, stream.angle)
    places = unit_vectors(along, stream.curvature * along**2 / 2) @ axes
    centres = np.transpose(to_radec(places)).round(1).tolist()
    if not (folder / "truth.parquet").exists():
        sky = atlas_sky(centres, SCAN_ONLY["patch.radius"], seed, [stream])
        vmduck.ingest(folder, sky.stars)
        pq.write_table(sky.truth, folder / "truth.parquet")
    rows = search((folder, centres, seed, SCAN_ONLY))["rows"]
    shown = ("significance", "is_candidate", "purity", "completeness", "length")
    own = [[row[c] for c in shown] for row in rows if row["owner"] == stream.name]
    false = sum(row["is_candidate"] and row["verdict"] != "stream" for row in rows)
    return [seed, *(own[0] if own else [None] * len(shown)), false]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, action="append")
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    with scratch(args.keep) as root:
        rows = each(far_sky, [(root, seed) for seed in args.seed or (55000, 55001)], args.jobs)
    print_rows(["seed", "significance", "found", "purity", "completeness", "length", "false"], rows)
