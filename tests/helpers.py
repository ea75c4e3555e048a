"""A small simulated sky, and settings that search it in seconds."""

from types import SimpleNamespace

import pyarrow.parquet as pq

import vmduck
from vmduck.mock.cluster import ClusterSpec
from vmduck.mock.sky import mock_sky
from vmduck.mock.stream import StreamSpec

# Two overlapping patches, one on each side of RA 0.
CENTRES = [(356.0, -20.0), (5.0, -20.0)]
STREAM = StreamSpec(
    "stream", 0.5, -21.0, angle=85, length=32, width=0.15, distance=9, pm=(9, -9), n_stars=700
)
CLUSTER = ClusterSpec(
    "cluster", 351.0, -14.0, half_light_radius=0.05, distance=12, pm=(-4, 3), n_stars=600
)
QUICK = {
    "search.step": 3,
    "search.min_stars": 3000,
    "roi.min_stars": 150,
    "model.steps": 250,
    "track.scan_seeds": 30,
}


def write_small_sky(folder):
    cones = [(*centre, 15.0) for centre in CENTRES]
    sky = mock_sky(cones, seed=7, streams=[STREAM], clusters=[CLUSTER], density=0.06)
    pq.write_table(sky.stars, folder / "sky.parquet")
    return SimpleNamespace(path=folder / "sky.parquet", stars=sky.stars, truth=sky.truth)


def rows(folder, query):
    with vmduck.connect(folder) as con:
        return con.sql(query).fetchall()


def frame(folder, query):
    with vmduck.connect(folder) as con:
        return con.sql(query).df()


def published(folder):
    """The checksum of every partition that readers see."""
    from vmduck.pipeline.graph import open_snapshot

    parts = open_snapshot(folder).parts
    return {(t, name): part.checksum for t in parts for name, part in parts[t].items()}
