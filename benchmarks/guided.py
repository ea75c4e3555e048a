"""Measure the guided search beside the blind one, with the built-in thresholds.

    python benchmarks/guided.py fair|null --keep DIR [--seed N] [--patches N] [--jobs 2]

`fair` searches the yardstick's patches. Their debris was sprayed in another potential than the
search's, with other stars than its isochrone's. `null` searches patches with the well-mixed debris
of dwarfs and no thin stream, and counts false fits. `atlas.py`, `sky.py` and `real_stars.py` each
take `--guided` too.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from atlas import SCAN_ONLY
from atlas_misses import true_guided_fit
from atlas_scores import GUIDED, is_noise, scores
from atlas_skies import REALISTIC, atlas_centres, with_mixed_debris
from common import each
from scipy.optimize import minimize
from yardstick import SETTINGS, simulated

import vmduck
from vmduck.mock.sky import mock_sky
from vmduck.pipeline.noise import default_guided_noise

RATE, PREDICTED, RESAMPLES = 0.005, 20, 500


def searched(folder, centre):
    settings = SETTINGS | GUIDED
    vmduck.build(folder, folder / "stars.parquet", patches=[centre], settings=settings, quiet=True)
    return scores(folder)


def injections(job):
    """(streams, 4): ln density, and whether it is found by the blind search alone, by both, and by
    both if a guided fit may start from its true members.

    Each of the two may make `RATE` false rows in a patch, so the blind one alone may make twice it.
    """
    folder, seed = job
    result, found = searched(folder, simulated(folder, seed)), []
    for name, density in json.loads((folder / "densities.json").read_text()).items():
        blind, guided = (
            min((row["expected_false"] for row in result[rows] if row["owner"] == name), default=1)
            for rows in ("rows", "guided")
        )
        both, threshold = min(blind, guided) < RATE, default_guided_noise().usual.threshold(RATE)
        at_best = both or true_guided_fit(folder, name) > threshold
        found.append((np.log(density), blind < 2 * RATE, both, at_best))
    return found


def half_densities(found):
    """At which each finds half, from logistic curves in ln density that share a slope."""

    def cost(values):
        logit = values[2] * (found[:, :1] - values[:2])
        return (np.logaddexp(0, logit) - found[:, 1:] * logit).sum()

    return np.exp(minimize(cost, [1.0, 1.0, 2.0]).x[:2])


def fair(root, args):
    jobs = [(root / f"patch-{k}", args.seed + k) for k in range(args.patches)]
    found, rng = np.vstack(each(injections, jobs, args.jobs)), np.random.default_rng(0)
    at_best, found = half_densities(found[:, [0, 1, 3]]), found[:, :3]
    blind, both = half_densities(found)
    draws = np.array([half_densities(rng.choice(found, len(found))) for _ in range(RESAMPLES)])
    low, high = np.quantile(draws[:, 1] / draws[:, 0], [0.05, 0.95])
    counts = found[:, 1:].sum(axis=0).astype(int)
    print(f"Of {len(found)} simulated streams, blind finds {counts[0]}, and both {counts[1]}.")
    print(f"Half are found at {blind:.2f} and {both:.2f} stars a degree.")
    print(f"The ratio is {both / blind:.2f}; 90% of resamples lie from {low:.2f} to {high:.2f}.")
    print(f"With starts from the true members too, it is {at_best[1] / at_best[0]:.2f}.")


def false_fits(job):
    folder, seed, centre = job
    if not (folder / "truth.parquet").exists():
        cones = [(*centre, SCAN_ONLY["patch.radius"])]
        sky = with_mixed_debris(mock_sky(cones, seed=seed, **REALISTIC), cones, seed)
        folder.mkdir(parents=True, exist_ok=True)
        pq.write_table(sky.stars, folder / "stars.parquet")
        pq.write_table(sky.truth, folder / "truth.parquet")
    return [row for row in searched(folder, centre)["guided"] if is_noise(row)]


def null(root, args):
    centres = np.random.default_rng(args.seed).permutation(list(atlas_centres().values()))
    jobs = [(root / f"null-{k}", args.seed + k, tuple(centres[k])) for k in range(args.patches)]
    rows = [row for own in each(false_fits, jobs, args.jobs) for row in own]
    seen = sum(row["expected_false"] * args.patches < PREDICTED for row in rows)
    listed = sum(row["is_candidate"] for row in rows)
    print(f"Where {PREDICTED} guided fits are predicted, there are {seen}. Candidates: {listed}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("test", choices=["fair", "null"])
    parser.add_argument("--keep", type=Path, metavar="DIR", required=True)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--patches", type=int, default=16)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    {"fair": fair, "null": null}[args.test](args.keep / f"guided-{args.seed}", args)
