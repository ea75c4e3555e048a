"""The values of a HEALPix map, looked up along ICRS directions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from vmduck.errors import VmduckError
from vmduck.geometry import TO_GALACTIC, to_radec

_COS, _SIN = np.cos(np.radians(23.4392794)), np.sin(np.radians(23.4392794))  # obliquity, J2000
FROM_ICRS = {
    "icrs": np.eye(3),
    "galactic": TO_GALACTIC,
    "ecliptic": np.array([[1, 0, 0], [0, _COS, _SIN], [0, -_SIN, _COS]]),
}
_MOST_BLANK = 0.01  # share of the stars that may lie in blank pixels


@dataclass(frozen=True, eq=False)
class SkyMap:
    label: str
    nside: int
    nested: bool
    frame: str  # a key of FROM_ICRS
    values: np.ndarray  # (pixels, ...), with NaN where blank
    pixels: np.ndarray | None = None  # those that a partial map lists, in rising order
    far_value: np.ndarray | float = np.nan  # where every pixel around is blank

    @property
    def n_pixels(self) -> int:
        return 12 * self.nside**2

    @cached_property
    def is_whole(self) -> bool:
        return len(self.values) == self.n_pixels and not np.isnan(self.values).any()

    def filled(self) -> Self:
        """With the map's median far from any value, so that no look-up gives NaN."""
        return self if self.is_whole else replace(self, far_value=np.nanmedian(self.values, axis=0))

    def nearest(self, direction: np.ndarray) -> np.ndarray:
        """The values of the pixels that hold (n, 3) vectors, or else of those around."""
        values = self._of(self._pixels_at(direction))
        if (blank := _blank(values)).any():
            values[blank] = self.at(direction[blank])
        return values

    def at(self, direction: np.ndarray) -> np.ndarray:
        """Interpolated, so that no pixel leaves an edge. Blank pixels have no weight."""
        import healpy

        if not len(direction):
            return np.zeros(0)
        place = to_radec(direction @ FROM_ICRS[self.frame].T)
        pixels, weights = healpy.get_interp_weights(self.nside, *place, self.nested, lonlat=True)
        values = self._of(pixels)
        weights = weights.reshape(weights.shape + (1,) * (values.ndim - 2))
        if self.is_whole:
            return (values * weights).sum(axis=0)
        weights = (weights + 1e-12) * ~np.isnan(values)
        total = weights.sum(axis=0)
        with np.errstate(invalid="ignore"):
            return np.where(total, np.nansum(values * weights, axis=0) / total, self.far_value)

    def check_cover(self, direction: np.ndarray, what: str) -> str:
        """Refuse a map that is blank along many of these vectors. For a few, return a warning."""
        blank = _blank(self._of(self._pixels_at(direction)))
        if not blank.any():
            return ""
        ra, dec = to_radec(direction[blank])
        ra = np.sort(ra)
        first = np.diff(ra, prepend=ra[-1] - 360).argmax()  # after the widest gap
        words = (
            f"The map {self.label} has no value for {blank.sum():,} of the {len(blank):,} {what}, "
            f"within RA {ra[first]:.1f}° to {ra[first - 1]:.1f}° and Dec {dec.min():.1f}° to "
            f"{dec.max():.1f}°."
        )
        if blank.mean() > _MOST_BLANK:
            raise VmduckError(
                f"{words} Give a map that covers them, or check that it is "
                f"{'nested' if self.nested else 'ring'} and {self.frame}."
            )
        return f"{words} They take the values around them."

    def _pixels_at(self, direction: np.ndarray) -> np.ndarray:
        import healpy

        return healpy.vec2pix(self.nside, *(direction @ FROM_ICRS[self.frame].T).T, self.nested)

    def _of(self, pixels: np.ndarray) -> np.ndarray:
        if self.pixels is None:
            return self.values[pixels].astype(float)
        rows = np.searchsorted(self.pixels, pixels).clip(max=len(self.pixels) - 1)
        values = self.values[rows].astype(float)
        values[self.pixels[rows] != pixels] = np.nan
        return values


def _blank(values: np.ndarray) -> np.ndarray:
    return np.isnan(values).any(axis=tuple(range(1, values.ndim)))
