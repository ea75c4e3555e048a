"""Realistic simulated fields, holding the real members of known streams.

The members are those of Bonaca & Price-Whelan 2025, with Gaia's own measurements and errors. They
take ids and RUWEs like the field's, so that no column sets them apart.
"""

from functools import cache

import numpy as np
import pyarrow as pa
from astropy.table import Table
from common import DATA
from mixed_debris import DWARFS, mixed_debris

from vmduck.geometry import TO_GALACTIC, to_radec, unit_vectors
from vmduck.mock import catalog, frames
from vmduck.mock.sky import TRUTH_SCHEMA, MockSky, mock_sky, observed
from vmduck.mock.stream import random_stream
from vmduck.mock.survey import Survey, good_ruwe
from vmduck.pipeline.covering import cover

REALISTIC = {
    "release": "dr3",
    "dust_map": DATA / "sky/dust.parquet",
    "count_map": DATA / "sky/dr3_counts.parquet",
    "scan_map": DATA / "sky/scan_law.parquet",
    "bad_solutions": 0.02,
    "substructure": True,
    "satellites": DATA / "objects/satellites.csv",
}
LOWEST_LATITUDE, OVER_THE_BULGE = 24.0, 30.0  # deg, of a patch's centre
# The l and b of seven overlapping patches each. The first two have thick dust.
FIELDS = ((170, -42), (145, 38), (215, -55), (320, 62), (85, -60), (165, 62))
_SPACING, _UNKNOWN = 15.0, 8  # deg between those patches; simulated streams in them
_HELD = 8.5  # deg from a centre
DISC, _BESIDE_DISC = 10.0, 16.0  # deg of latitude: the sky that is left out; the lowest centre


@cache
def known_members():
    """Each stream's table, without rows that lack a measurement."""
    tables = {}
    for path in sorted((DATA / "members").glob("*.fits")):
        rows = Table.read(path)
        numbers = [n for n in rows.colnames if rows[n].dtype.kind == "f"]
        frame = rows[numbers].to_pandas().astype(float)
        tables[path.stem] = frame.dropna(subset=["pmra", "phot_g_mean_mag", "bp_rp"])
    return tables


def atlas_centres():
    """A centre on the richest part of each stream, unless an earlier one holds most of that."""
    centres = {}
    for name, rows in known_members().items():
        stars = unit_vectors(rows["ra"], rows["dec"])
        galactic = stars @ TO_GALACTIC.T
        lon, lat = to_radec(galactic)
        lowest = np.where(np.cos(np.radians(lon)) > 0.87, OVER_THE_BULGE, LOWEST_LATITUDE)
        lat = np.sign(lat) * np.maximum(np.abs(lat), lowest)
        places = unit_vectors(lon, lat) @ TO_GALACTIC
        held = places @ stars.T > np.cos(np.radians(_HELD))
        counts = held.sum(axis=1)
        earlier = unit_vectors(*np.reshape(list(centres.values()), (-1, 2)).T)
        so_far = (earlier @ stars.T > np.cos(np.radians(_HELD))).sum(axis=1).max(initial=0)
        if counts.max() > 1.25 * so_far:
            best = places[counts >= 0.97 * counts.max()]
            place = best[(best @ best.mean(axis=0)).argmax()]
            centres[name] = tuple(round(float(x), 1) for x in to_radec(place))
    return centres


def field_centres():
    centres = {}
    for k, place in enumerate(FIELDS):
        middle = to_radec(unit_vectors(*place) @ TO_GALACTIC)
        around = frames.offset(*middle, np.r_[0, [_SPACING] * 6], 60.0 * np.arange(7))
        centres[f"field-{k + 1}"] = np.transpose(to_radec(around.T)).round(1).tolist()
    return centres


def along_centres(name):
    """Patches that hold a whole stream above `DISC`, as a search of the whole sky would."""
    stars = unit_vectors(known_members()[name]["ra"], known_members()[name]["dec"])
    stars = stars[np.abs(stars @ TO_GALACTIC[2]) > np.sin(np.radians(DISC))]
    places = cover(stars, np.ones(len(stars)), np.zeros((0, 3)), 10.0, len(stars) // 8)
    lon, lat = to_radec(places @ TO_GALACTIC.T)
    places = unit_vectors(lon, np.sign(lat) * np.maximum(np.abs(lat), _BESIDE_DISC)) @ TO_GALACTIC
    return np.transpose(to_radec(places)).round(1).tolist()


def off_the_disc(stars):
    z = unit_vectors(stars["ra"].to_numpy(), stars["dec"].to_numpy()) @ TO_GALACTIC[2]
    return stars.filter(np.abs(z) > np.sin(np.radians(DISC)))


def unknown_streams(centre, seed):
    """Simulated streams on random orbits, most of them rich enough to be found."""
    rng = np.random.default_rng(seed)
    streams = []
    for k in range(_UNKNOWN):
        width, distance, density = np.exp(rng.uniform(*np.log([[0.15, 4, 5], [0.7, 16, 14]])))
        shape = {"width": width, "distance": distance, "length": 20, "within": 16}
        name, n = f"simulated-{k + 1}", round(20 * density)
        streams.append(random_stream(rng, *centre, n_stars=n, name=name, **shape))
    return streams


def realistic_sky(cones, seed, streams=(), debris=(), mixed=False):
    field = mock_sky(cones, seed=seed, streams=streams, debris=debris, **REALISTIC)
    real = real_members(cones, seed, field.stars.schema)
    sky = MockSky(*map(catalog.distinct, zip(field, real, strict=True)))
    return with_mixed_debris(sky, cones, seed) if mixed else sky


def real_members(cones, seed, schema):
    rng, stars, truth = np.random.default_rng(seed), [], []
    for name, rows in known_members().items():
        columns = {n: rows[n].to_numpy() for n in schema.names[3:] if n != "ruwe"}
        columns["ruwe"] = good_ruwe(rng, len(rows))
        direction = unit_vectors(rows["ra"], rows["dec"]).T
        own = catalog.within(catalog.to_table(direction, columns, schema), cones)
        stars.append(own)
        labels = [own["source_id"], [name] * len(own), ["stream"] * len(own)]
        truth.append(pa.table(labels, schema=TRUTH_SCHEMA))
    return MockSky(catalog.distinct(stars), catalog.distinct(truth))


def with_mixed_debris(sky, cones, seed):
    maps = (REALISTIC[f"{name}_map"] for name in ("dust", "count", "scan"))
    survey = Survey.from_files("dr3", *maps, REALISTIC["bad_solutions"], cones, print)
    rng, stars, truth = np.random.default_rng([seed, DWARFS]), [sky.stars], [sky.truth]
    for k in range(DWARFS):
        if len((true := mixed_debris(rng, cones)).g):
            stars.append(own := observed(rng, true, survey))
            labels = [own["source_id"], [f"mixed-{k + 1}"] * len(own), ["mixed"] * len(own)]
            truth.append(pa.table(labels, schema=TRUTH_SCHEMA))
    return MockSky(catalog.distinct(stars), catalog.distinct(truth))
