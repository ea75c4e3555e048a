"""Make models/noise.json: the fits that vmduck finds in simulated skies without streams.

    python benchmarks/default_noise.py [--keep DIR]

These skies set the default threshold, so they share no seed with those that measure it. Each is
wide, so noise has as much room to grow as in a real search. ANODE is
switched off to save time: without streams, its protoclusters are random seeds beside the scan's.
"""

import argparse
import json
from pathlib import Path

from common import scratch
from wide_skies import empty_sky

import vmduck
from vmduck.settings.resources import MODELS_DIR

# The seed and the (l, b) of each sky. Their patches reach from the poles down to |b| = 25°.
SKIES = [(5, 100, -62), (300, 20, 58), (301, 250, -55)]


def noise_fits(root, sky):
    folder, _ = sky.search(root, "fitted_streams", {"growth.all_stars_above": 1000})
    fits = vmduck.connect(folder).sql("SELECT round(significance, 2) FROM fitted_streams")
    found = sorted((s for (s,) in fits.fetchall()), reverse=True)
    print(sky.name, found[:6], flush=True)
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    skies = [empty_sky(*place) for place in SKIES]
    with scratch(parser.parse_args().keep) as root:
        found = sorted(s for sky in skies for s in noise_fits(root, sky))
    noise = {"n_patches": sum(len(sky.patches) for sky in skies), "significances": found}
    (MODELS_DIR / "noise.json").write_text(json.dumps(noise) + "\n")
