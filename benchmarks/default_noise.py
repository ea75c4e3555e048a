"""Make models/noise.json: the fits that vmduck finds in simulated skies without streams.

    python benchmarks/default_noise.py [--keep DIR]
    python benchmarks/default_noise.py --check [--keep DIR]

These skies set the default threshold. `--check` searches others, and compares their fits with
`expected_false`. Each sky is wide, so noise has as much room to grow as in a real search. ANODE is
switched off to save time: without streams, its protoclusters are random seeds beside the scan's.
"""

import argparse
import json
from pathlib import Path

from common import scratch
from wide_skies import empty_sky

import vmduck
from vmduck.cli.output import print_rows
from vmduck.settings.resources import MODELS_DIR

# The seed and the (l, b) of each sky. Their patches reach from the poles down to |b| = 25°.
SETTING = [(5, 100, -62), (300, 20, 58), (301, 250, -55)]
CHECKING = [(27100, 310, -60)]


def search(root, skies, query):
    """The number of patches, and one value for each fit."""
    values, n_patches = [], 0
    for sky in (empty_sky(*place) for place in skies):
        folder, _ = sky.search(root, settings={"growth.all_stars_above": 1000})
        found = [value for (value,) in vmduck.connect(folder).sql(query).fetchall()]
        print(sky.name, found[:4], flush=True)
        values, n_patches = values + found, n_patches + len(sky.patches)
    return n_patches, values


def write_noise(root):
    query = "SELECT round(significance, 2) FROM fitted_streams ORDER BY candidate_id"
    n_patches, significances = search(root, SETTING, query)
    noise = {"n_patches": n_patches, "significances": sorted(significances)}
    (MODELS_DIR / "noise.json").write_text(json.dumps(noise) + "\n")


def check(root):
    query = """SELECT expected_false / (SELECT count(*) FROM patches)
        FROM false_alarms ORDER BY candidate_id"""
    n_patches, rates = search(root, CHECKING, query)
    rows = [(x, x * n_patches, sum(rate < x for rate in rates)) for x in (3, 1, 0.3, 0.1, 0.005)]
    print_rows(["false_per_patch", "fits_predicted", "fits_seen"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    parser.add_argument("--check", action="store_true")
    args = parser.parse_args()
    with scratch(args.keep) as root:
        (check if args.check else write_noise)(root)
