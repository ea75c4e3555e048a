"""Make models/noise.json: the false fits that vmduck finds in realistic simulated skies.

    python benchmarks/default_noise.py [--keep DIR] [--jobs 2]

The skies are the atlas's patches, drawn with a seed that no measurement uses. ANODE is switched off
to save time: away from streams, its protoclusters are random seeds beside the scan's.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from atlas import SCAN_ONLY, all_jobs, search
from atlas_scores import is_noise
from atlas_skies import atlas_centres
from common import each, scratch

from vmduck.pipeline.noise import NOISE_FILE

SEED = 1
NO_CENSUS = {"growth.all_stars_above": 1000}  # members of every kind change no significance

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    with scratch(args.keep) as root:
        jobs = all_jobs(root, SEED, quick=True)
        work = [(*jobs[name][:-1], SCAN_ONLY | NO_CENSUS) for name in atlas_centres()]
        results = each(search, work, args.jobs)
    fits = [row for result in results for row in result["rows"] if is_noise(row)]
    fits.sort(key=lambda row: row["significance"])
    noise = {
        "n_discs": len(results),
        "significances": [round(row["significance"], 2) for row in fits],
        "conditions": np.round([row["conditions"] for row in fits], 3).tolist(),
    }
    NOISE_FILE.write_text(json.dumps(noise, separators=(",", ":")) + "\n")
