"""The simulated sky of `sky.py`: a cone, and a piece that adjoins it."""

from pathlib import Path
from typing import NamedTuple

import healpy
import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
from atlas_skies import realistic_sky

from vmduck.geometry import TO_GALACTIC, to_radec, unit_vectors
from vmduck.mock import catalog, frames
from vmduck.mock.debris import random_debris

NORTH_GALACTIC_POLE = (192.859, 27.128)
CLUSTERS_PER_DEG2, DWARFS_PER_DEG2 = 10 / 1200, 2 / 1200
PIECE_DEG2 = 100.0
_NSIDE = 256


class Sky(NamedTuple):
    folder: Path
    cone: tuple[float, float, float]


def simulated_sky(root, centre, radius, seed):
    """Its files are written once. The truth is that of the cone alone."""
    sky = Sky(root / "r{:g}-at{:g}{:+g}-seed{}".format(radius, *centre, seed), (*centre, radius))
    if sky.folder.exists():
        return sky
    print(f"Simulating {sky.folder.name}", flush=True)
    area_deg2 = 2 * np.pi * (1 - np.cos(np.radians(radius))) * np.degrees(1) ** 2
    clusters, dwarfs = (round(area_deg2 * n) for n in (CLUSTERS_PER_DEG2, DWARFS_PER_DEG2))
    debris = random_debris([sky.cone], seed=seed, clusters=clusters, dwarfs=dwarfs)
    stars, truth = realistic_sky([sky.cone, adjoining(sky.cone)], seed, debris=debris)
    inside = catalog.within(stars, [sky.cone])
    in_cone = pc.field("source_id").isin(inside["source_id"])
    draft = root / f"{sky.folder.name}.part"
    draft.mkdir(parents=True, exist_ok=True)
    pq.write_table(inside, draft / "stars.parquet")
    pq.write_table(stars.filter(~in_cone), draft / "piece.parquet")
    pq.write_table(truth.filter(in_cone), draft / "truth.parquet")
    draft.rename(sky.folder)
    return sky


def adjoining(cone):
    """A cone centred on the edge, as far from the disc as can be, with `PIECE_DEG2` outside it."""
    ra, dec, radius = cone
    edge = frames.offset(ra, dec, np.full(12, radius), np.arange(0, 360, 30)).T
    centre = edge[np.abs(edge @ TO_GALACTIC[2]).round(3).argmax()]
    held = healpy.query_disc(_NSIDE, unit_vectors(ra, dec), np.radians(radius))
    radii = np.arange(5.5, 8.5, 0.05)
    pixels = [np.setdiff1d(healpy.query_disc(_NSIDE, centre, r), held) for r in np.radians(radii)]
    areas = np.array([len(own) for own in pixels]) * healpy.nside2pixarea(_NSIDE, degrees=True)
    return *map(float, to_radec(centre)), float(radii[np.abs(areas - PIECE_DEG2).argmin()])
