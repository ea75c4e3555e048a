"""Project the cost of the paper's 163 patches, and of the sky above |b| = 10°, from simulated ones.

    python benchmarks/projection.py [--keep DIR] [--quantiles Q ...]

A thinned mock sky gives each patch's number of stars. Some of the paper's patches, from the
sparsest to the fullest, are searched at full density with the default settings. The others are
interpolated, and fuller ones extrapolated.
"""

import argparse
from pathlib import Path

import healpy
import numpy as np
import pyarrow.parquet as pq
from common import measured, scratch

from vmduck.catalogs.centres import paper_patches
from vmduck.cli.output import print_rows
from vmduck.geometry import TO_GALACTIC, to_radec, unit_vectors
from vmduck.mock.field import smooth_field
from vmduck.pipeline.covering import cover

THINNING = 0.001
LATITUDE = 10


def search(folder, centre):
    """Stars, seconds, peak GB, and the GB of `stars` and of the other tables."""
    file = folder.with_suffix(".parquet")
    pq.write_table(smooth_field([(*centre, 15.0)], seed=9100), file)
    measured("ingest", "-w", folder, file)
    seconds, peak = measured("build", "-w", folder, "--patch", "{},{}".format(*centre))
    stars, tables = (
        sum(path.stat().st_size for path in folder.glob(f"tables/{name}/*")) / 1e9
        for name in ("stars", "*")
    )
    return pq.read_metadata(file).num_rows, seconds, peak, stars, tables - stars


def thinned(cones):
    sky = smooth_field(cones, seed=9100, density=THINNING)
    return unit_vectors(sky["ra"].to_numpy(), sky["dec"].to_numpy())


def stars_in(centres, points):
    return np.array([(points @ c > np.cos(np.radians(15))).sum() for c in centres]) / THINNING


def wide_layout(paper):
    """The paper's centres, and those that `build` adds to cover the sky above `LATITUDE`."""
    places = np.transpose(healpy.pix2vec(32, np.arange(healpy.nside2npix(32))))
    places = places[np.abs(places @ TO_GALACTIC[2]) > np.sin(np.radians(LATITUDE))]
    return np.vstack([paper, cover(places, np.full(len(places), 1000), paper, 10.0, 300)])


def project(name, counts, total, costs):
    rows, seconds, peak, stars, tables = costs.T

    def at_counts(cost):
        slope = (cost[-1] - cost[-2]) / (rows[-1] - rows[-2])
        return np.interp(counts, rows, cost) + slope * np.maximum(counts - rows[-1], 0)

    disk = at_counts(tables).sum() + total * stars.sum() / rows.sum()
    print(
        f"{name}: {len(counts)} patches of up to {counts.max() / 1e6:.0f} million stars, "
        f"{total / 1e6:.0f} million in all: {at_counts(seconds).sum() / 3600:.1f} h, "
        f"{disk:.0f} GB of disk, {at_counts(peak).max():.1f} GB of memory."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    parser.add_argument("--quantiles", type=float, nargs="+", default=[0, 0.5, 0.9, 1])
    args = parser.parse_args()
    centres = np.array([(patch["ra"], patch["dec"]) for patch in paper_patches().values()])
    paper = unit_vectors(*centres.T)
    poles = np.transpose(to_radec(np.outer([1, -1], TO_GALACTIC[2])))
    wide, layout = thinned([(*pole, 90 - LATITUDE) for pole in poles]), wide_layout(paper)
    counts = stars_in(paper, wide)
    chosen = np.argsort(counts)[np.multiply(sorted(args.quantiles), len(counts) - 1).astype(int)]
    with scratch(args.keep) as root:
        costs = np.array([search(root / f"patch{k}", centres[k].tolist()) for k in chosen])
    print_rows(["stars", "seconds", "peak_gb", "stars_gb", "tables_gb"], costs.round(2).tolist())

    inside = np.any([wide @ centre > np.cos(np.radians(15)) for centre in paper], axis=0)
    project("The paper's footprint", counts, inside.sum() / THINNING, costs)
    project(f"Above |b| = {LATITUDE}°", stars_in(layout, wide), len(wide) / THINNING, costs)
