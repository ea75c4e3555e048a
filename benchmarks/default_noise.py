"""Make models/noise.json and guided_noise.json: the false fits in realistic simulated skies.

    python benchmarks/default_noise.py [--keep DIR] [--jobs 2] [--same]

The skies are the atlas's patches with the well-mixed debris of six dwarfs, drawn with a seed that
no measurement uses, and searched with the defaults. A file names the search that made it, and a
test fails once that changes. `--same` keeps the fits, and records that they hold for this search.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
from atlas import all_jobs, search
from atlas_scores import GUIDED, is_noise
from atlas_skies import atlas_centres
from common import each, scratch

from vmduck.pipeline.graph import search_graph
from vmduck.pipeline.measured.search_version import default_search
from vmduck.pipeline.noise import GUIDED_NOISE_FILE, NOISE_FILE

SEED = 1
# Each search's file, its table of fits, and its rows in a sky's scores.
SEARCHES = ((NOISE_FILE, "fitted_streams", "rows"), (GUIDED_NOISE_FILE, "guided_streams", "guided"))


def searched(root, n_jobs):
    jobs = all_jobs(root, SEED, quick=False)
    work = [(*jobs[name][:-1], GUIDED) for name in atlas_centres()]
    return each(partial(search, mixed=True), work, n_jobs)


def noise_in(results, rows):
    fits = [row for result in results for row in result[rows] if is_noise(row)]
    fits.sort(key=lambda row: row["significance"])
    return {
        "n_discs": len(results),
        "significances": [round(row["significance"], 2) for row in fits],
        "conditions": np.round([row["conditions"] for row in fits], 3).tolist(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--same", action="store_true")
    args = parser.parse_args()
    with scratch(args.keep) as root:
        results = None if args.same else searched(root, args.jobs)
    for file, table, rows in SEARCHES:
        noise = noise_in(results, rows) if results else json.loads(file.read_text())
        noise["search"] = default_search(search_graph(), table)
        file.write_text(json.dumps(noise, separators=(",", ":")) + "\n")
