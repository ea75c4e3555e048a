"""Simulated skies of 19 overlapping patches, about 75° across, in which fits have room to grow."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow.parquet as pq
from skies import icrs

import vmduck
from vmduck.mock import frames
from vmduck.mock.sky import truth_path, write_mock
from vmduck.mock.stream import random_stream

SPACING = 15.0  # deg
# No window has this many stars, so ANODE trains nothing and the scan alone gives the seeds.
SCAN_ONLY = {"search.min_stars": 999_999, "patch.radius": 10.0}
LENGTHS = {20: (1.8, 9.0), 60: (1.0, 5.0)}  # deg, and the range of stars a degree
STREAMS_OF_EACH = 32


@dataclass(frozen=True)
class WideSky:
    name: str
    centre: tuple[float, float]
    options: dict = field(default_factory=dict)

    @property
    def patches(self):
        steps = [(i, j) for i in range(-2, 3) for j in range(-2, 3) if abs(i + j) <= 2]
        x, y = SPACING * np.array([(i + j / 2, j * np.sqrt(0.75)) for i, j in steps]).T
        places = frames.offset(*self.centre, np.hypot(x, y), np.degrees(np.arctan2(x, y)))
        return np.transpose(frames.ra_dec(places)).round(1).tolist()

    def search(self, root, until="candidates", settings=None):
        """Returns the workspace, and the truth."""
        folder, stars = root / self.name, root / f"{self.name}.parquet"
        if not (folder / "manifest.json").exists():
            write_mock(stars, [(*patch, 10.0) for patch in self.patches], **self.options)
            vmduck.ingest(folder, stars)
            stars.unlink()
        settings = SCAN_ONLY | (settings or {})
        vmduck.build(folder, patches=self.patches, settings=settings, until=until)
        return folder, pq.read_table(truth_path(stars))


def empty_sky(seed, lon, lat):
    """Odd seeds have dust-like holes, and two seeds in three have stripes up to 60% deep."""
    flaws = {"dust_holes": 4 * (seed % 2), "stripes": 0.3 * (seed % 3)}
    return WideSky(f"empty{seed}", icrs(lon, lat), {"seed": seed, **flaws})


def sky_of_lengths(seed, lon, lat):
    """Streams 0.2° wide at 12 kpc, alike but for their lengths, on ladders of density."""
    rng, centre, streams = np.random.default_rng(seed), icrs(lon, lat), []
    for length, densities in LENGTHS.items():
        for k, density in enumerate(np.geomspace(*densities, STREAMS_OF_EACH)):
            shape = {"width": 0.2, "distance": 12, "length": length}
            while True:
                n = round(density * length)
                stream = random_stream(
                    rng, *centre, n_stars=n, name=f"{length}/{n}/{k}", within=28, **shape
                )
                if _reach(stream, centre) < 35:
                    break
            streams.append(stream)
    return WideSky(f"lengths{seed}", centre, {"seed": seed, "streams": streams})


def _reach(stream, centre):
    """How far the stream's ends lie from the centre."""
    phi1 = np.array([-0.5, 0.5]) * stream.length
    local = frames.unit_vector(phi1, stream.curvature * phi1**2 / 2)
    ends = frames.local_axes(stream.ra, stream.dec, stream.angle).T @ local
    return np.degrees(np.arccos(frames.unit_vector(*centre) @ ends)).max()
