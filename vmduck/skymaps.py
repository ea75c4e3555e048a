"""HEALPix maps of the whole sky, read from files and looked up along ICRS directions."""

from dataclasses import dataclass
from math import isqrt
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vmduck.errors import VmduckError
from vmduck.geometry import TO_GALACTIC, to_radec

if TYPE_CHECKING:
    import pyarrow as pa

_FORMS = "Give a HEALPix FITS file, or a Parquet or CSV table with a `pixel` column (nested, ICRS)."


@dataclass(frozen=True, eq=False)
class SkyMap:
    values: np.ndarray  # (12 nside², ...) in nested order
    galactic: bool = False

    @property
    def nside(self) -> int:
        return isqrt(len(self.values) // 12)

    def nearest(self, direction: np.ndarray) -> np.ndarray:
        """The values of the pixels that hold (n, 3) vectors."""
        import healpy

        return self.values[healpy.vec2pix(self.nside, *self._own(direction).T, nest=True)]

    def at(self, direction: np.ndarray) -> np.ndarray:
        """Interpolated, so that no pixel leaves an edge."""
        import healpy

        if not len(direction):
            return np.zeros(0)
        place = to_radec(self._own(direction))
        pixels, weights = healpy.get_interp_weights(self.nside, *place, nest=True, lonlat=True)
        return (self.values[pixels] * weights).sum(axis=0)

    def _own(self, direction: np.ndarray) -> np.ndarray:
        return direction @ TO_GALACTIC.T if self.galactic else direction


def read_map(path: str | Path, column: str) -> SkyMap:
    """One value for each pixel: `column` of a table, or else its only other column."""
    path = Path(path).expanduser()
    if ".fit" in path.name.lower():
        return _checked(path, _read_fits(path, column))
    table = read_pixels(path)
    others = [name for name in table.column_names if name != "pixel"]
    return table_map(path, table, [column] if column in others or len(others) != 1 else others)


def read_pixels(path: Path) -> "pa.Table":
    import pyarrow as pa
    from pyarrow import csv, parquet

    try:
        return (
            csv.read_csv(path) if ".csv" in path.name.lower() else parquet.ParquetFile(path).read()
        )
    except (OSError, pa.ArrowException) as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise VmduckError(f"Cannot read the map {path} ({reason}). {_FORMS}") from None


def table_map(path: Path, table: "pa.Table", columns: list[str]) -> SkyMap:
    """With several columns, each pixel has a row of values."""
    if missing := [name for name in ("pixel", *columns) if name not in table.column_names]:
        raise VmduckError(f"The map {path} has no column {missing[0]!r}. {_FORMS}")
    pixels = table["pixel"].to_numpy()
    if not np.array_equal(np.sort(pixels), np.arange(len(pixels))):
        raise VmduckError(f"The map {path} does not number its pixels from 0, once each. {_FORMS}")
    try:
        values = np.column_stack([table[name].to_numpy().astype(float) for name in columns])
    except (ValueError, TypeError):
        raise VmduckError(f"The map {path} holds text where numbers belong. {_FORMS}") from None
    values = values[np.argsort(pixels)]
    return _checked(path, SkyMap(values[:, 0] if len(columns) == 1 else values))


def _read_fits(path: Path, column: str) -> SkyMap:
    import healpy
    from astropy.io import fits

    try:
        header = fits.getheader(path, 1)
        names = [str(header[f"TTYPE{k + 1}"]).lower() for k in range(header["TFIELDS"])]
        if column not in names and len(names) > 1:
            raise VmduckError(
                f"The map {path} has the columns {', '.join(names)}, and none is {column}. "
                "Save the right one alone."
            )
        values = healpy.read_map(path, names.index(column) if column in names else 0, nest=True)
    except (OSError, ValueError, KeyError, IndexError) as error:
        raise VmduckError(f"Cannot read the map {path} ({error}). {_FORMS}") from None
    system = str(header.get("COORDSYS", "")).strip().upper()
    if not system.startswith(("G", "C", "Q", "EQ", "ICRS")):
        raise VmduckError(
            f"The map {path} has COORDSYS = {system!r}. Set that keyword to G if it is in Galactic "
            "coordinates, or to C if in RA and Dec."
        )
    values = np.where(values < healpy.UNSEEN / 2, np.nan, values.astype(float))
    return SkyMap(values, system.startswith("G"))


def _checked(path: Path, sky: SkyMap) -> SkyMap:
    nside = sky.nside
    if not nside or nside & (nside - 1) or 12 * nside**2 != len(sky.values):
        raise VmduckError(
            f"The map {path} has {len(sky.values):,} pixels, which is not a whole sky. {_FORMS}"
        )
    if blank := np.count_nonzero(~np.isfinite(sky.values)):
        raise VmduckError(f"The map {path} lacks {blank:,} values. Fill them in.")
    return sky
