"""A map's projection, frame and coordinate labels."""

from typing import Any

import numpy as np
from astropy.units import deg
from astropy.visualization.wcsaxes.frame import EllipticalFrame, RectangularFrame
from astropy.wcs import WCS
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from vmduck.geometry import to_radec, unit_vectors
from vmduck.results.report.style import HALO, INK, MUTED

_LOCAL = 70  # deg: points within this of their middle get a map of their own region
_SPACINGS = (1, 2, 5, 10, 15, 20, 30, 60)  # deg
_MOLLWEIDE = np.degrees([2 * np.sqrt(2), np.sqrt(2)])  # half its axes

Box = tuple[float, float, float, float]  # left, bottom, width and height, in shares of a figure


class SkyFrame:
    """An equal-area map that holds the given points, east to the left, in units of a degree."""

    def __init__(self, ra: ArrayLike, dec: ArrayLike, middle_deg: int = 180) -> None:
        """`middle_deg` is the longitude in the middle, if the map is of the whole sky."""
        self.local, self.middle_deg = is_local(ra, dec), middle_deg
        self.wcs, code = WCS(naxis=2), "ZEA" if self.local else "MOL"
        self.wcs.wcs.ctype = [f"RA---{code}", f"DEC--{code}"]
        self.wcs.wcs.crval = to_radec(_middle(ra, dec)) if self.local else (middle_deg, 0)
        self.wcs.wcs.crpix, self.wcs.wcs.cdelt = (1, 1), (-1, 1)
        self.low, self.high = -_MOLLWEIDE, _MOLLWEIDE
        if self.local:
            xy = self.points(ra, dec)
            low, high = xy.min(axis=0), xy.max(axis=0)
            longest = (high - low).max()
            half = np.maximum(high - low, 0.5 * longest) / 2 + 1 + 0.05 * longest
            self.low, self.high = (low + high) / 2 - half, (low + high) / 2 + half

    @property
    def aspect(self) -> float:
        """Height over width."""
        width, height = self.high - self.low
        return float(height / width)

    @property
    def ra_on_top(self) -> bool:
        """Above the south pole, the meridians crowd too closely on the lower edge for labels."""
        if not self.local or self._pole():
            return False
        bottom, top = (np.ptp(self._ra_along(edge[1])) for edge in (self.low, self.high))
        return bool(bottom > max(90, 1.5 * top))

    def points(self, ra: ArrayLike, dec: ArrayLike) -> np.ndarray:
        """(n, 2) map positions."""
        ra, dec = np.broadcast_arrays(np.asarray(ra, float), np.asarray(dec, float))
        return np.column_stack(self.wcs.wcs_world2pix(ra.ravel(), dec.ravel(), 0))

    def line(self, ra: ArrayLike, dec: ArrayLike) -> np.ndarray:
        """The same, with a gap where a line leaves one edge for the other."""
        xy = self.points(ra, dec)
        jumps = np.hypot(*np.diff(xy, axis=0).T) > 20
        if not self.local:  # near a pole, the two edges are close together
            jumps |= np.abs(np.diff((np.asarray(ra, float) + 180 - self.middle_deg) % 360)) > 180
        return np.insert(xy, np.flatnonzero(jumps) + 1, np.nan, axis=0)

    def add_axes(self, figure: Figure, box: Box) -> tuple[Any, np.ndarray]:
        """Labelled axes, and the map positions that other labels must keep off."""
        shape = RectangularFrame if self.local else EllipticalFrame
        ax: Any = figure.add_axes(box, projection=self.wcs, frame_class=shape, label="sky")
        ax.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]))
        ax.coords.frame.set_color(MUTED)
        for coord in ax.coords:
            coord.set_major_formatter("d")
            coord.set_ticklabel(size=9, color=INK, exclude_overlapping=True)
            coord.set_ticks_visible(False)
            coord.set_auto_axislabel(False)
        inches = box[2] * figure.get_figwidth()
        pole = self._pole()
        if not self.local:
            inner = self._label_all_sky(ax, inches)
        elif pole:
            inner = self._label_polar(ax, pole)
        else:
            inner = self._label_region(ax, inches)
        ax.coords.grid(color="#d3d8de", lw=0.5)
        spots = np.array([self.points(ra, dec)[0] for ra, dec, _ in inner]).reshape(-1, 2)
        style: dict[str, Any] = {"ha": "center", "va": "center", "path_effects": HALO, "zorder": 3}
        for spot, (*_, value) in zip(spots, inner, strict=True):
            ax.text(*spot, f"{value:g}°".replace("-", "−"), fontsize=9, color=INK, **style)
        nudge = np.array([0.08 / inches * (self.high - self.low)[0], 0])
        turns = np.linspace(0, 2 * np.pi, 0 if self.local else 400)
        rim = _MOLLWEIDE * np.column_stack([np.cos(turns), np.sin(turns)])
        return ax, np.vstack([spots - nudge, spots, spots + nudge, rim])

    def _ra_along(self, y: float) -> np.ndarray:
        x = np.linspace(self.low[0], self.high[0], 50)
        return np.unwrap(self.wcs.wcs_pix2world(x, y, 0)[0], period=360)

    def _pole(self) -> int:
        """The declination of a pole that is on the map or close to it, else 0."""
        margin = 0.15 * (self.high - self.low)
        dec = 90 if self.wcs.wcs.crval[1] > 0 else -90
        xy = self.points(0, dec)[0]
        return dec if ((self.low - margin < xy) & (xy < self.high + margin)).all() else 0

    def _label_region(self, ax: Any, inches: float) -> list[tuple[float, float, float]]:
        """Left to itself, astropy puts labels on whichever side has the most ticks."""
        x, y = np.linspace(self.low, self.high, 50).T
        ra = self._ra_along(y[-1] if self.ra_on_top else y[0])
        dec = self.wcs.wcs_pix2world(x[0], y, 0)[1]
        counts = (max(inches / 0.9, 5), max(inches * self.aspect / 0.7, 5))
        sides = zip(
            ax.coords,
            "tl" if self.ra_on_top else "bl",
            ("Right ascension", "Declination"),
            strict=True,
        )
        for (coord, side, name), values, count in zip(sides, (ra, dec), counts, strict=True):
            coord.set_ticks(spacing=_spacing(np.ptp(values) / count) * deg)
            _put(coord, side)
            coord.set_axislabel(name, size=10, color=INK)
        return []

    def _label_polar(self, ax: Any, pole: int) -> list[tuple[float, float, float]]:
        """Meridians leave on all sides, and parallels may leave on none."""
        ra, dec = ax.coords
        step = _spacing((self.high - self.low).max() / 7)
        ra.set_ticks(spacing=30 * deg)
        dec.set_ticks(spacing=step * deg)
        _put(ra, "bltr")
        _put(dec, "")
        ra.set_axislabel_position("b")
        ra.set_axislabel("Right ascension around the edge, declination inside", size=9, color=INK)
        meridian = self.wcs.wcs.crval[0]
        parallels = np.sign(pole) * np.arange(90 - step, -90, -step)
        xy = self.points(meridian, parallels)
        margin = 0.04 * (self.high - self.low)
        inside = ((self.low + margin < xy) & (xy < self.high - margin)).all(axis=1)
        return [(meridian, value, value) for value in parallels[inside]]

    def _label_all_sky(self, ax: Any, inches: float) -> list[tuple[float, float, float]]:
        """Astropy would write RA 0° at both ends of the equator, each beside a Dec of 0°."""
        ra, dec = ax.coords
        step = 30 if inches > 6 else 60
        ra.set_ticks(spacing=step * deg)
        dec.set_ticks([-60, -30, 0, 30, 60] * deg)
        _put(ra, "")
        _put(dec, "c")
        words = "Right ascension along the equator, declination at the edge"
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "top"}
        ax.annotate(words, (0.5, 0), (0, -12), "axes fraction", size=9, color=INK, **place)
        return [(value, 0, value) for value in range(step, 360, step)]


def is_local(ra: ArrayLike, dec: ArrayLike) -> bool:
    """Whether these points fit on the map of one region."""
    return bool((unit_vectors(ra, dec) @ _middle(ra, dec)).min() > np.cos(np.radians(_LOCAL)))


def _middle(ra: ArrayLike, dec: ArrayLike) -> np.ndarray:
    """The middle of the points' extent, however they crowd within it."""
    vectors = unit_vectors(ra, dec)
    middle = vectors.min(axis=0) + vectors.max(axis=0)
    return middle / max(np.linalg.norm(middle), 1e-12)


def _spacing(least: float) -> int:
    return next((step for step in _SPACINGS if step >= least), _SPACINGS[-1])


def _put(coord: Any, sides: str) -> None:
    coord.set_ticks_position(sides)
    coord.set_ticklabel_position(sides)
    coord.set_axislabel_position(sides)
