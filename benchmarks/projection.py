"""Project the cost of the paper's 163 patches from four simulated ones.

    python benchmarks/projection.py [--keep DIR]

A thinned mock sky gives each patch's number of stars. Four patches, from the sparsest to the
fullest, are searched at full density with the default settings, and the others are interpolated.
"""

import argparse
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from common import measured, scratch

from vmduck.catalogs.centres import paper_patches
from vmduck.cli.output import print_rows
from vmduck.geometry import unit_vectors
from vmduck.mock.field import smooth_field

THINNING = 0.002
QUANTILES = [0, 0.5, 0.9, 1]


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    keep = parser.parse_args().keep
    centres = np.array([(patch["ra"], patch["dec"]) for patch in paper_patches().values()])
    sky = smooth_field([(*centre, 15.0) for centre in centres], seed=9100, density=THINNING)
    points = unit_vectors(sky["ra"].to_numpy(), sky["dec"].to_numpy())
    edge = np.cos(np.radians(15))
    counts = np.array([(points @ unit_vectors(*c) > edge).sum() for c in centres]) / THINNING
    chosen = np.argsort(counts)[np.multiply(QUANTILES, len(counts) - 1).astype(int)]
    with scratch(keep) as root:
        costs = np.array([search(root / f"patch{k}", centres[k].tolist()) for k in chosen])
    print_rows(["stars", "seconds", "peak_gb", "stars_gb", "tables_gb"], costs.round(2).tolist())

    rows, seconds, peak, stars, tables = costs.T
    hours, disk = (np.interp(counts, rows, cost).sum() for cost in (seconds / 3600, tables))
    total = len(points) / THINNING
    print(
        f"\nProjection for {len(centres)} patches and {total / 1e6:.0f} million stars: "
        f"{hours:.1f} h, {disk + total * stars.sum() / rows.sum():.0f} GB of disk, "
        f"{peak.max():.1f} GB of memory."
    )
