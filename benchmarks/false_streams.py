"""Count the false rows of `streams` in realistic simulated patches without streams.

    python benchmarks/false_streams.py [--patches 88] [--seed 3] [--set KEY=VALUE]... [--smooth]
                                       [--thin] [--write | --add] [--keep DIR] [--jobs 2]

The patches are drawn from the paper's, with real dust, counts and scans, bad solutions and the
known satellites. Every second one is cut raggedly, by a wavy edge and holes. `--smooth` leaves the
field plain, and `--thin` keeps 0.5% to 10% of it. Protoclusters are kept down to σ = 6.5, so that
there are enough rows to count. `--write` stores them in models/stream_noise.json, and `--add` adds
them to it. That file is from `--seed 1 --patches 44 --write`, without and with `--thin`, and then
`--seed 2 --add`.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from atlas_skies import REALISTIC
from common import each, scratch

import vmduck
from vmduck.catalogs.centres import paper_patches
from vmduck.cli.output import print_rows
from vmduck.geometry import GreatCircle
from vmduck.mock.sky import mock_sky
from vmduck.pipeline.noise import STREAM_NOISE_FILE, default_stream_noise
from vmduck.settings.file import parse_assignments

LOWEST_SIGMA, RADIUS = 6.5, 15.0
_ROWS = "SELECT sigma, significant FROM streams"
_COUNTED = ("search_regions", "rois", "lines", "protoclusters")
# Two ROIs of different windows can hold just the same stars, one cut in each order.
_REPEATS = """
    WITH boxes AS (
        SELECT roi_id, axis, rois.n_stars,
            if(axis = 'phi', [window_.pm_min, rois.pm_min], [rois.pm_min, window_.pm_min]) AS corner
        FROM rois JOIN search_regions AS window_ USING (sr_id)
    ), shared AS (
        SELECT corner, any_value(n_stars) AS n, count(*) - count(DISTINCT source_id) AS both_
        FROM boxes JOIN roi_stars USING (roi_id)
        GROUP BY corner HAVING count(DISTINCT axis) = 2 AND n > 1000
    )
    SELECT avg(both_ / 100), avg(100 / n) FROM shared
"""


def cut_raggedly(stars, centre, rng):
    """An edge that wanders by a degree or so passes within 7° of the centre, beside three holes."""
    x, y = GreatCircle.centred_on(*centre).to_stream(
        stars["ra"].to_numpy(), stars["dec"].to_numpy()
    )
    place = (x + 1j * y) * np.exp(2j * np.pi * rng.random())
    waves = sum(
        rng.normal(0, 0.15 * k) * np.sin(place.imag / k + rng.uniform(0, 7)) for k in (1, 4)
    )
    kept = place.real < rng.uniform(-2, 7) + waves
    for _ in range(3):
        kept &= np.abs(place - rng.uniform(-9, 9, 2) @ [1, 1j]) > rng.uniform(0.5, 2.5)
    return stars.filter(kept)


def search(job):
    folder, centre, seed, ragged, field, settings = job
    if not (ingested := folder / "ingested").exists():
        stars = mock_sky([(*centre, RADIUS)], seed=seed, **field).stars
        rng = np.random.default_rng(seed)
        vmduck.ingest(folder, cut_raggedly(stars, centre, rng) if ragged else stars)
        ingested.touch()
    settings = {"protocluster.min_sigma": LOWEST_SIGMA} | settings
    vmduck.build(folder, patches=[centre], settings=settings, until="streams")
    with vmduck.connect(folder) as con:
        found = {table: len(con.table(table)) for table in _COUNTED}
        found |= {"ragged": ragged, "repeats": con.sql(_REPEATS).fetchall()[0]}
        return found | {"rows": con.sql(_ROWS).to_arrow_table().to_pylist()}


def sigmas(patches):
    return np.sort([row["sigma"] for patch in patches for row in patch["rows"]])


def store(patches, kind, *, add):
    stored = json.loads(STREAM_NOISE_FILE.read_text())
    n, earlier = stored[kind].values() if add else (0, [])
    found = sorted([*earlier, *sigmas(patches).round(2).tolist()])
    stored[kind] = {"n_patches": n + len(patches), "stream_sigmas": found}
    STREAM_NOISE_FILE.write_text(json.dumps(stored) + "\n")


def report(patches, kind):
    levels = (LOWEST_SIGMA, 7.0, 8.0, 8.86)
    rows = []
    for name, ragged in (("whole", False), ("ragged", True)):
        own = [patch for patch in patches if patch["ragged"] == ragged]
        means = [round(np.mean([patch[table] for patch in own])) for table in _COUNTED]
        counts = [int((sigmas(own) > level).sum()) for level in levels]
        rows.append((name, len(own), *means, *counts, round(sigmas(own).max(initial=0), 1)))
    print_rows(["", "patches", *_COUNTED, *(f"σ > {level}" for level in levels), "highest"], rows)
    seen, chance = np.mean([patch["repeats"] for patch in patches if patch["repeats"][0]], axis=0)
    print(f"Two trainings share {seen:.0%} of their top stars; chance would give {chance:.0%}.")
    print("Significant rows:", sum(row["significant"] for p in patches for row in p["rows"]))
    grid = np.arange(LOWEST_SIGMA, 20, 0.01)
    level = grid[np.argmax(len(patches) * default_stream_noise(kind).per_patch(grid) <= 20)]
    print(
        f"The built-in noise predicts 20 rows above {level:.2f}: {(sigmas(patches) > level).sum()}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--patches", type=int, default=88)
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--smooth", action="store_true")
    parser.add_argument("--thin", action="store_true")
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--add", action="store_true")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="reuse the finished patches")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    field = {"release": "dr3"} if args.smooth else REALISTIC | {"substructure": False}
    kind, settings = "thin" if args.thin else "full", parse_assignments(args.set)
    densities = np.geomspace(0.005, 0.1, args.patches) if args.thin else np.ones(args.patches)
    centres = [(patch["ra"], patch["dec"]) for patch in paper_patches().values()]
    centres = np.random.default_rng(args.seed).permutation(centres)[: args.patches].tolist()
    variant = "-".join([str(args.seed), *args.set, kind, *["smooth"] * args.smooth])
    with scratch(args.keep) as root:
        jobs = [
            (root / variant / str(k), centre, 1000 * args.seed + k, bool(k % 2), own, settings)
            for k, centre in enumerate(centres)
            for own in [field | {"density": densities[k]}]
        ]
        patches = each(search, jobs, args.jobs)
    if args.write or args.add:
        store(patches, kind, add=args.add)
    report(patches, kind)
