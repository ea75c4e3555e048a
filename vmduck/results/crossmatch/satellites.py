"""Read Galstreams' lists of globular clusters (Harris 1996, 2010 edition) and of satellites."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from vmduck.catalogs.reading import explained
from vmduck.pipeline.references import GALSTREAMS

_RADII = (0.5, 5.0)  # deg. A match reaches two half-light radii, within these limits.
_SCHEMA = pa.schema(
    {"catalog": pa.string(), "entry": pa.int64(), "name": pa.string()}
    | dict.fromkeys(("ra", "dec", "radius"), pa.float64())
)

Listed = tuple[str, float, float, float]  # name, ra, dec and radius


def read_objects(folder: Path) -> pa.Table:
    """The rows of `reference_objects`. The lists have no proper motions, and may be absent."""
    found: list[Listed] = []
    for pattern, read in (("globular_cluster*.csv", _cluster), ("mw_satellites*.csv", _satellite)):
        for path in sorted((folder / "lib").glob(pattern)):
            with explained(str(path)):
                found += map(read, _rows(path))
    rows = [(GALSTREAMS, entry, *row) for entry, row in enumerate(found, start=1)]
    return pa.Table.from_pylist([dict(zip(_SCHEMA.names, r, strict=True)) for r in rows], _SCHEMA)


def _rows(path: Path) -> Iterator[list[str]]:
    for line in path.read_text(encoding="utf-8").splitlines():
        if line.strip() and not line.startswith(("#", "ShortName")):
            yield [field.strip() for field in line.split(",")]


def _cluster(row: list[str]) -> Listed:
    """Long names spill into the column of RA, so the position comes from l and b."""
    name, _, _, _, lon, lat, *_ = row
    return name, *_equatorial(lon, lat), _RADII[0]


def _satellite(row: list[str]) -> Listed:
    _, name, lon, lat, _, _, half_light, *_ = row
    radius = min(max(2 * float(half_light or 0) / 60, _RADII[0]), _RADII[1])
    return name, *_equatorial(lon, lat), radius


def _equatorial(lon: str, lat: str) -> tuple[float, float]:
    from astropy.coordinates import SkyCoord

    place = SkyCoord(float(lon), float(lat), unit="deg", frame="galactic").icrs
    return place.ra.deg, place.dec.deg
