"""Simulated skies of 19 overlapping patches, about 75° across, in which fits have room to grow."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow.parquet as pq
from skies import icrs

import vmduck
from vmduck.geometry import to_radec
from vmduck.mock import frames
from vmduck.mock.sky import truth_path, write_mock
from vmduck.mock.stream import random_stream

SPACING = 15.0  # deg
# No window has this many stars, so ANODE trains nothing and the scan alone gives the seeds.
SCAN_ONLY = {"search.min_stars": 999_999, "patch.radius": 10.0}
# Each length in degrees, with its range of stars a degree, and the rings of patches that hold it.
LENGTHS = {20: (1.0, 7.0, 1), 60: (0.6, 4.2, 2)}
N_STREAMS = 26


@dataclass(frozen=True)
class WideSky:
    name: str
    centre: tuple[float, float]
    options: dict
    rings: int = 2

    @property
    def patches(self):
        span = range(-self.rings, self.rings + 1)
        steps = [(i, j) for i in span for j in span if i + j in span]
        x, y = SPACING * np.array([(i + j / 2, j * np.sqrt(0.75)) for i, j in steps]).T
        places = frames.offset(*self.centre, np.hypot(x, y), np.degrees(np.arctan2(x, y)))
        return np.transpose(to_radec(places.T)).round(1).tolist()

    def search(self, root, until=None, settings=None):
        """Returns the workspace, and the truth."""
        folder, stars = root / self.name, root / f"{self.name}.parquet"
        if not (folder / "manifest.json").exists():
            write_mock(stars, [(*patch, 10.0) for patch in self.patches], **self.options)
            vmduck.ingest(folder, stars)
            stars.unlink()
        settings = SCAN_ONLY | (settings or {})
        vmduck.build(folder, patches=self.patches, settings=settings, until=until)
        return folder, pq.read_table(truth_path(stars))


def sky_of_length(length, seed, lon, lat):
    """Streams 0.2° wide at 8 kpc, on a ladder of densities. A seed gives the same orbits and field
    for every length."""
    rng, centre, (*densities, rings) = np.random.default_rng(seed), icrs(lon, lat), LENGTHS[length]
    streams = []
    for k, density in enumerate(np.geomspace(*densities, N_STREAMS)):
        shape = {"width": 0.2, "distance": 8, "length": max(LENGTHS), "within": 11}
        n = round(density * length)
        stream = random_stream(rng, *centre, n_stars=n, name=f"{length}/{n}/{k}", **shape)
        streams.append(replace(stream, length=length))
    return WideSky(f"length{length}-{seed}", centre, {"seed": seed, "streams": streams}, rings)
