"""Project the cost of the paper's 163 patches, and of the sky above |b| = 10°, from simulated ones.

    python benchmarks/projection.py [--keep DIR] [--quantiles Q ...] [--fullest]

A thinned mock sky gives each patch's number of stars. Some of the paper's patches, from the
sparsest to the fullest, are searched at full density with the default settings: with the next in
size, if `build` would pair them. `--fullest` adds the fullest patch above |b| = 10°. The others
are interpolated, and fuller ones extrapolated.
"""

import argparse
from pathlib import Path
from unittest import mock

import healpy
import numpy as np
import pyarrow.parquet as pq
from atlas_skies import DISC, off_the_disc
from common import measured, scratch

from vmduck.catalogs.centres import paper_patches
from vmduck.cli.output import print_rows
from vmduck.geometry import TO_GALACTIC, to_radec, unit_vectors
from vmduck.mock import catalog
from vmduck.mock.field import iter_field, smooth_field
from vmduck.pipeline.covering import cover
from vmduck.pipeline.memory import memory_share

THINNING, SEED = 0.001, 9100


def search(folder, centres, chunks):
    """For each patch: stars, seconds, peak GB, and the GB of `stars` and of the other tables."""
    if not folder.exists():
        file = folder.with_suffix(".parquet")
        with pq.ParquetWriter(file, catalog.SCHEMA) as writer:
            for chunk in chunks:
                writer.write_table(chunk)
        measured("ingest", "-w", folder, file)
        file.unlink()
    patches = [f"--patch={ra},{dec}" for ra, dec in centres]
    seconds, peak = measured("build", "-w", folder, *patches)
    stars, tables = (
        sum(path.stat().st_size for path in folder.glob(f"tables/{name}/*")) / 1e9
        for name in ("stars", "*")
    )
    rows = sum(pq.read_metadata(path).num_rows for path in folder.glob("tables/stars/*"))
    n = len(centres)
    return rows / n, seconds / n, peak, stars / n, (tables - stars) / n


def of_the_paper(root, centres, counts, quantile):
    order = np.argsort(counts)
    chosen = [order[rank := int(quantile * (len(counts) - 1))]]
    if memory_share(counts[chosen[0]]) <= 0.5:
        directions = unit_vectors(*centres.T)
        apart = order[directions[order] @ directions[chosen[0]] < np.cos(np.radians(30))]
        chosen.append(apart[np.abs(counts[apart] - counts[chosen[0]]).argmin()])
    cones = [(*centre, 15.0) for centre in centres[chosen].tolist()]
    return search(root / f"rank{rank}", centres[chosen].tolist(), iter_field(cones, seed=SEED))


def above_the_disc(centre):
    """A patch's stars above `DISC`. The mock must be kept from the tiles below."""
    height = np.sin(np.radians([DISC - 2, DISC]))
    tiles = catalog.tiles_touching([(*centre, 15.0)])
    tiles = [k for k in tiles if abs(catalog.tile_centre(k) @ TO_GALACTIC[2]) > height[0]]
    with (
        mock.patch.object(catalog, "tiles_touching", return_value=tiles),
        mock.patch("vmduck.mock.field.MAX_PROPOSALS", np.inf),
    ):
        return map(off_the_disc, iter_field([(*centre, 15.0)], seed=SEED))


def thinned(cones):
    sky = smooth_field(cones, seed=SEED, density=THINNING)
    return unit_vectors(sky["ra"].to_numpy(), sky["dec"].to_numpy())


def stars_in(centres, points):
    return np.array([(points @ c > np.cos(np.radians(15))).sum() for c in centres]) / THINNING


def wide_layout(paper):
    """The paper's centres, and those that `build` adds to cover the sky above `DISC`."""
    places = np.transpose(healpy.pix2vec(32, np.arange(healpy.nside2npix(32))))
    places = places[np.abs(places @ TO_GALACTIC[2]) > np.sin(np.radians(DISC))]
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
    parser.add_argument("--fullest", action="store_true")
    args = parser.parse_args()
    centres = np.array([(patch["ra"], patch["dec"]) for patch in paper_patches().values()])
    paper = unit_vectors(*centres.T)
    poles = np.transpose(to_radec(np.outer([1, -1], TO_GALACTIC[2])))
    wide, layout = thinned([(*pole, 90 - DISC) for pole in poles]), wide_layout(paper)
    counts = stars_in(paper, wide)
    with scratch(args.keep) as root:
        costs = [of_the_paper(root, centres, counts, q) for q in sorted(args.quantiles)]
        if args.fullest:
            centre = np.round(to_radec(layout[stars_in(layout, wide).argmax()]), 1).tolist()
            costs.append(search(root / "fullest", [centre], above_the_disc(centre)))
    costs = np.array(costs)
    print_rows(["stars", "seconds", "peak_gb", "stars_gb", "tables_gb"], costs.round(2).tolist())

    inside = np.any([wide @ centre > np.cos(np.radians(15)) for centre in paper], axis=0)
    project("The paper's footprint", counts, inside.sum() / THINNING, costs)
    project(f"Above |b| = {DISC:g}°", stars_in(layout, wide), len(wide) / THINNING, costs)
