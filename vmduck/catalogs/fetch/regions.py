"""The part of the sky to fetch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vmduck.catalogs.centres import paper_patches, parse_centre
from vmduck.catalogs.fetch.chunks import Cone
from vmduck.errors import VmduckError
from vmduck.geometry import TO_GALACTIC, to_radec
from vmduck.settings.sections import PatchSection


@dataclass(frozen=True)
class Region:
    cones: list[Cone]
    centres: list[tuple[float, float]]  # for `build --patch`; none when `build` should choose


def choose_region(
    cone: str | None,
    patches: Sequence[str],
    all_sky: bool,
    grid: PatchSection,
    min_latitude: float | None = None,
) -> Region:
    if (cone is not None) + bool(patches) + all_sky != 1:
        raise VmduckError(
            "Say where to fetch with one of --cone RA,DEC,RADIUS, --patch RA,DEC and --all-sky."
        )
    if min_latitude is not None:
        if not (all_sky and 0 <= min_latitude < 90):
            raise VmduckError("--min-latitude goes with --all-sky, and runs from 0 to below 90.")
        poles = np.transpose(to_radec(np.outer([1, -1], TO_GALACTIC[2]))).tolist()
        return Region([Cone(ra, dec, 90 - min_latitude) for ra, dec in poles], [])
    if cone is not None:
        disc = _parse_cone(cone)
        return Region([disc], [(disc.ra, disc.dec)] if disc.radius <= grid.radius else [])
    paper = {
        name: (patch["ra"], patch["dec"])
        for name, patch in paper_patches(grid.nside, grid.min_latitude).items()
    }
    for text in patches:
        if text.isdigit() and text not in paper:
            raise VmduckError(
                f"Pixel {text} is not one of the paper's {len(paper)} patches. Give its RA,DEC."
            )
    centres = list(dict.fromkeys(paper.get(text) or parse_centre(text) for text in patches))
    cones = [Cone(ra, dec, grid.radius) for ra, dec in centres or paper.values()]
    return Region(cones, centres)


def _parse_cone(text: str) -> Cone:
    centre, _, radius = text.rpartition(",")
    try:
        if 0 < float(radius) <= 180:
            ra, dec = parse_centre(centre)
            return Cone(ra, dec, float(radius))
    except (ValueError, VmduckError):
        pass
    raise VmduckError(
        "A cone is RA,DEC,RADIUS in degrees, such as 146.9,35.6,5, with RA from 0 to 360, Dec from "
        f"-90 to 90 and a radius above 0 and up to 180; got {text!r}."
    )
