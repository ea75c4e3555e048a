"""The simulated skies of `sky.py` and `footprint.py`: a cone and a piece beside it, or all."""

from pathlib import Path
from typing import NamedTuple

import healpy
import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
from atlas_skies import REALISTIC, real_members, realistic_sky

from vmduck.catalogs.centres import paper_patches
from vmduck.geometry import TO_GALACTIC, to_radec, unit_vectors
from vmduck.mock import catalog, frames
from vmduck.mock.debris import random_debris
from vmduck.mock.sky import truth_path, write_mock

NORTH_GALACTIC_POLE = (192.859, 27.128)
CLUSTERS_PER_DEG2, DWARFS_PER_DEG2 = 10 / 1200, 2 / 1200
PIECE_DEG2 = 100.0
_NSIDE = 256


class Sky(NamedTuple):
    folder: Path
    cones: list[tuple[float, float, float]]


def simulated_sky(root, centre, radius, seed):
    """Its files are written once. The truth is that of the cone alone."""
    cone = (*centre, radius)
    sky = Sky(root / "r{:g}-at{:g}{:+g}-seed{}".format(radius, *centre, seed), [cone])
    if sky.folder.exists():
        return sky
    print(f"Simulating {sky.folder.name}", flush=True)
    area_deg2 = 2 * np.pi * (1 - np.cos(np.radians(radius))) * np.degrees(1) ** 2
    debris = _debris(sky.cones, area_deg2, seed)
    stars, truth = realistic_sky([cone, adjoining(cone)], seed, debris=debris)
    inside = catalog.within(stars, sky.cones)
    in_cone = pc.field("source_id").isin(inside["source_id"])
    draft = root / f"{sky.folder.name}.part"
    draft.mkdir(parents=True, exist_ok=True)
    pq.write_table(inside, draft / "stars.parquet")
    pq.write_table(stars.filter(~in_cone), draft / "piece.parquet")
    pq.write_table(truth.filter(in_cone), draft / "truth.parquet")
    draft.rename(sky.folder)
    return sky


def simulated_footprint(root, seed):
    """Its stars are written tile by tile into `input/`, which may be deleted once ingested."""
    cones = [(patch["ra"], patch["dec"], 15.0) for patch in paper_patches().values()]
    sky, draft = Sky(root / f"footprint-{seed}", cones), root / f"footprint-{seed}.part"
    if sky.folder.exists():
        return sky
    print(f"Simulating {sky.folder.name}", flush=True)
    discs = [healpy.query_disc(_NSIDE, unit_vectors(*c[:2]), np.radians(c[2])) for c in cones]
    area_deg2 = len(np.unique(np.concatenate(discs))) * healpy.nside2pixarea(_NSIDE, degrees=True)
    field, debris = draft / "input" / "field.parquet", _debris(cones, area_deg2, seed)
    write_mock(field, cones, seed=seed, debris=debris, **REALISTIC)
    real = real_members(cones, seed, pq.read_schema(field))
    pq.write_table(real.stars, field.with_name("members.parquet"))
    truth = catalog.distinct([pq.read_table(truth_path(field)), real.truth])
    pq.write_table(truth, draft / "truth.parquet")
    truth_path(field).unlink()
    draft.rename(sky.folder)
    return sky


def _debris(cones, area_deg2, seed):
    clusters, dwarfs = (round(area_deg2 * n) for n in (CLUSTERS_PER_DEG2, DWARFS_PER_DEG2))
    cones = np.random.default_rng(seed).permutation(cones).tolist()  # they get debris in turn
    return random_debris(cones, seed=seed, clusters=clusters, dwarfs=dwarfs)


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
