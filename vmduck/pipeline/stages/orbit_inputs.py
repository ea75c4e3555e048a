"""The rows of candidates and of listed objects, as distances and orbits take them."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from vmduck.extinction import COLOUR_EXCESS, EXTINCTION
from vmduck.geometry import GreatCircle
from vmduck.pipeline.fitted_tables import EVERY_FIT, EVERY_MEMBER
from vmduck.pipeline.stages.arrays import floats, groups

if TYPE_CHECKING:
    from vmduck.dynamics.members import Members
    from vmduck.dynamics.satellites import Satellite

# The zero points are those of Lindegren et al. 2018 and 2021, or between them if the release is
# not known.
MEMBERS = f"""
    WITH fits AS (
        SELECT candidate_id, is_clump, track_ebv, distance_gradient, distance_gradient_uncertainty
        FROM {EVERY_FIT} WHERE {{chosen}}
    ),
    zero AS (
        SELECT coalesce(avg(CASE release WHEN 'DR2' THEN -0.029 WHEN 'DR3' THEN -0.017 END), -0.02)
            ::DECIMAL(4, 3) AS point
        FROM ingests
    )
    SELECT
        fits.*, member.* EXCLUDE (candidate_id),
        stars.parallax - zero.point AS parallax,
        stars.parallax_error,
        sqrt((pmra_error ** 2 + pmdec_error ** 2) / 2) AS pm_error,
        g_mag - {EXTINCTION} * coalesce(track_ebv, 0) AS g0,
        colour - {COLOUR_EXCESS} * coalesce(track_ebv, 0) AS colour0
    FROM fits JOIN {EVERY_MEMBER} AS member USING (candidate_id) JOIN stars USING (source_id), zero
    ORDER BY candidate_id, source_id
"""


def members_by_candidate(rows: pa.Table) -> Iterator[tuple[int, "Members", pa.Table]]:
    """The id, the members and the rows of each candidate in the result of `MEMBERS`."""
    for number, own in groups(rows, "candidate_id"):
        yield number, as_members(own), own


def as_members(rows: pa.Table) -> "Members":
    from vmduck.dynamics.members import Members

    ra, dec, phi1, phi2 = floats(rows, "ra", "dec", "phi1", "phi2").T
    gradient, error = floats(rows, "distance_gradient", "distance_gradient_uncertainty")[0]
    traits = floats(rows, "pm_error", "parallax", "parallax_error", "g0", "colour0", "probability")
    pm_error, parallax, parallax_error, g, colour, p = np.ascontiguousarray(traits.T)
    pm, frame = floats(rows, "pmra", "pmdec"), GreatCircle.giving(ra, dec, phi1, phi2)
    return Members(
        ra, dec, pm, pm_error, parallax, parallax_error, g, colour, p, (gradient, error), frame
    )


def listed_satellites(objects: pa.Table, note: Callable[[str], None]) -> list["Satellite"]:
    """The rows of `reference_objects` that give an orbit. `note` is told of the others."""
    if not objects.num_rows:
        return []
    from vmduck.dynamics.satellites import LISTED, Satellite, satellites, usable

    sightings = floats(objects, "ra", "dec", "distance", "pmra", "pmdec", "rv")
    rows = zip(objects["name"].to_pylist(), sightings.tolist(), strict=True)
    kept, left = usable(Satellite(LISTED, name, tuple(sighting)) for name, sighting in rows)
    new = len(satellites(kept)) - len(satellites())
    words = (
        f"`orbit_relations` uses {len(kept):,} of the {len(objects):,} objects in "
        f"{', '.join(objects['catalog'].unique().to_pylist())}"
    )
    words += f": {len(kept) - new:,} in place of galpy's, and {new:,} more." if kept else "."
    for reason, names in left.items():
        words += (
            f" {len(names):,} {reason}: {', '.join(names[:5])}{' and others' * (len(names) > 5)}."
        )
    if np.isnan(sightings[:, [2, 5]]).all(axis=0).any():
        words += (
            " If the list has them, run `vmduck crossmatch objects` again, with "
            "--column distance=NAME --column radial_velocity=NAME."
        )
    note(words)
    return kept
