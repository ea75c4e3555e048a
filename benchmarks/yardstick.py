"""Compare versions of the search on the same faint streams, at the same rate of false fits.

    python benchmarks/yardstick.py LABEL --keep DIR [--seed N] [--set KEY=VALUE]... [--jobs 2]

It searches lone simulated patches, each with the debris of a dozen poor clusters, without ANODE or
the refit to all stars. The result is kept under LABEL, and set beside the others of that seed. To
measure another version, put its checkout on PYTHONPATH. The stars, backgrounds and pieces are
stored for each version of `track_fits` and each choice of settings, so a change to whole fits
remakes only those.
"""

import argparse
import json
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from atlas import SCAN_ONLY
from atlas_scores import ROWS, is_noise
from atlas_skies import REALISTIC
from common import each

import vmduck
from vmduck.cli.output import print_rows
from vmduck.geometry import TO_GALACTIC, to_radec, unit_vectors
from vmduck.mock.debris import random_debris
from vmduck.mock.sky import mock_sky
from vmduck.pipeline.graph import search_graph
from vmduck.pipeline.noise import noise_of
from vmduck.settings.file import parse_assignments

PATCHES, STREAMS, STARS_PER_DEGREE = 16, 12, (1.5, 6.0)
LOWEST_LATITUDE = 35.0
FALSE_PER_PATCH = (1.0, 0.1, 0.005)  # the last is the default threshold, from the fitted tail
SETTINGS = SCAN_ONLY | {"growth.all_stars_above": 1000}


def simulated(folder, seed):
    """Its centre. The stars and the truth are written once."""
    rng = np.random.default_rng(seed)
    height = rng.choice([-1, 1]) * rng.uniform(np.sin(np.radians(LOWEST_LATITUDE)), 1)
    galactic = unit_vectors(rng.uniform(30, 330), np.degrees(np.arcsin(height)))
    centre = tuple(round(float(x), 1) for x in to_radec(galactic @ TO_GALACTIC))
    if not (folder / "truth.parquet").exists():
        debris = [
            replace(spec, stars_per_degree=np.exp(rng.uniform(*np.log(STARS_PER_DEGREE))))
            for spec in random_debris([(*centre, 6.0)], seed=seed, clusters=STREAMS)
        ]
        sky = mock_sky([(*centre, SETTINGS["patch.radius"])], seed=seed, debris=debris, **REALISTIC)
        folder.mkdir(parents=True, exist_ok=True)
        densities = {spec.name: spec.stars_per_degree for spec in debris}
        (folder / "densities.json").write_text(json.dumps(densities))
        pq.write_table(sky.stars, folder / "stars.parquet")
        pq.write_table(sky.truth, folder / "truth.parquet")
    return centre


def with_pieces(folder, seed, settings):
    """A workspace that is built as far as the pieces."""
    centre = simulated(folder, seed)
    (version,) = (step.version for step in search_graph().steps if step.name == "track_fits")
    changed = [f"{key}={value}" for key, value in settings.items()]
    workspace = folder / "-".join([f"pieces-{version}", *changed])
    options = {"patches": [centre], "settings": SETTINGS | settings, "quiet": True}
    vmduck.build(workspace, folder / "stars.parquet", until="track_fits", **options)
    return workspace


def fits(job):
    folder, seed, _ = job
    with tempfile.TemporaryDirectory() as scratch:
        workspace = shutil.copytree(with_pieces(*job), Path(scratch) / "workspace")
        vmduck.build(workspace, quiet=True)
        with vmduck.connect(workspace) as con:
            con.from_arrow(pq.read_table(folder / "truth.parquet")).create("truth")
            return [row | {"sky": seed} for row in con.sql(ROWS).to_arrow_table().to_pylist()]


def streams_of(rows):
    """Each injected stream's best fit, with the false fits in a patch that stand out as far."""
    false = [row for row in rows if is_noise(row)]
    significances, conditions = ([row[k] for row in false] for k in ("significance", "conditions"))
    noise = noise_of({"significances": significances, "conditions": conditions, "n_discs": PATCHES})
    best = {}
    for row in sorted(rows, key=lambda row: row["significance"]):
        if row["verdict"] == "cluster_debris":
            (rate,) = noise.per_disc([row["significance"]], row["conditions"])
            best[row["sky"], row["owner"]] = row | {"false_per_patch": rate}
    return best, noise


def report(results):
    """Significances are paired with those of the first version, over the streams that both fit."""
    table, first = [], streams_of(next(iter(results.values())))[0]
    for label, rows in results.items():
        best, noise = streams_of(rows)
        changes = [best[k]["significance"] - first[k]["significance"] for k in best.keys() & first]
        found = [sum(r["false_per_patch"] < x for r in best.values()) for x in FALSE_PER_PATCH]
        sure = [row for row in best.values() if row["false_per_patch"] < FALSE_PER_PATCH[1]]
        threshold = round(noise.usual.threshold(FALSE_PER_PATCH[1]), 2)
        change = f"{np.mean(changes):+.2f} ± {np.std(changes) / np.sqrt(len(changes)):.2f}"
        purity, members = np.median([(row["purity"], row["shared"]) for row in sure], axis=0)
        table.append([label, *found, threshold, change, f"{purity:.0%}", round(members)])
    columns = [*(f"found_at_{x}" for x in FALSE_PER_PATCH), f"threshold_at_{FALSE_PER_PATCH[1]}"]
    print(f"Of {PATCHES * STREAMS} simulated streams, at each number of false fits in a patch:")
    print_rows(["version", *columns, "significance", "purity", "true_members"], table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("label")
    parser.add_argument("--keep", type=Path, metavar="DIR", required=True)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    root, settings = args.keep / str(args.seed), parse_assignments(args.set)
    jobs = [(root / f"patch-{k}", args.seed + k, settings) for k in range(PATCHES)]
    rows = [row for own in each(fits, jobs, args.jobs) for row in own]
    (root / f"{args.label}.json").write_text(json.dumps(rows))
    kept = sorted(root.glob("*.json"), key=lambda path: path.stat().st_mtime)
    report({path.stem: json.loads(path.read_text()) for path in kept})
