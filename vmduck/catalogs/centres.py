"""Patch centres: those of the paper, and those that a user types."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from vmduck.errors import VmduckError

Centres = dict[str, dict[str, Any]]  # partition name to id, ra and dec

# The pixels at |b| > 30° that the paper leaves out, mostly for dust or the Magellanic Clouds.
# The list is that of the authors' scripts (hep-lbdl/GaiaCWoLa), whose grid is nside = 6.
_PAPER_NSIDE = 6
_LEFT_OUT = {
    3, 40, 59, 60, 68, 69, 83, 84, 85, 86, 92, 93, 94, 106, 107, 324, 325, 327, 330, 331, 334,
    335, 336, 337, 341, 342, 343, 344, 345, 350, 351, 353, 354, 357, 358, 359, 360, 365, 366,
    367, 368, 369, 375, 376, 377, 378, 380, 381, 387, 388, 389, 396, 405,
}  # fmt: skip


def parse_centre(text: str) -> tuple[float, float]:
    """Read `RA,DEC` in degrees."""
    try:
        ra, dec = map(float, text.replace("−", "-").split(","))
    except ValueError:
        ra = dec = np.nan
    if not (0 <= ra <= 360 and -90 <= dec <= 90):
        raise VmduckError(
            f"A patch is RA,DEC in degrees, such as 146.9,35.6, with RA from 0 to 360 and Dec "
            f"from -90 to 90; got {text!r}."
        )
    return ra, dec


def parse_centres(centres: Iterable[str | Sequence[float]]) -> list[list[float]]:
    """Texts or pairs, as a setting holds them: checked, and each only once."""
    texts = (c if isinstance(c, str) else ",".join(map(str, c)) for c in centres)
    parsed = list(dict.fromkeys(map(parse_centre, texts)))
    own_patches(parsed)
    return [list(centre) for centre in parsed]


def paper_patches(nside: int = _PAPER_NSIDE, min_latitude: float = 30.0) -> Centres:
    """The paper's 163 centres, each named by its HEALPix pixel (section 2.1)."""
    import healpy
    from astropy.coordinates import SkyCoord

    pixels = np.arange(healpy.nside2npix(nside))
    lon, lat = healpy.pix2ang(nside, pixels, lonlat=True)
    icrs = SkyCoord(lon, lat, unit="deg", frame="galactic").icrs
    return {
        str(pixel): {"id": int(pixel), "ra": round(float(ra), 6), "dec": round(float(dec), 6)}
        for pixel, b, ra, dec in zip(pixels, lat, icrs.ra.deg, icrs.dec.deg, strict=True)
        if abs(b) > min_latitude + 1e-6 and not (nside == _PAPER_NSIDE and pixel in _LEFT_OUT)
    }


def own_patches(centres: Iterable[Sequence[float]]) -> Centres:
    """Name each centre by its RA and Dec + 90 in tenths of a degree: 146.9, 35.6 is 14691256."""
    patches: Centres = {}
    for ra, dec in centres:
        code = (round(ra * 10) or 3600) * 10_000 + round((dec + 90) * 10)
        patch = {"id": code, "ra": float(ra % 360), "dec": float(dec)}
        if patches.setdefault(str(code), patch) != patch:
            raise VmduckError(f"Two patches lie within 0.1° of {ra},{dec}. Keep one of them.")
    return dict(sorted(patches.items()))
