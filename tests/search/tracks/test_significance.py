from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import ICRS, CartesianDifferential, Galactocentric, SkyCoord

from vmduck.geometry import unit_vectors
from vmduck.search.tracks.model.alignment import ln_alignment
from vmduck.search.tracks.model.fit import from_members
from vmduck.search.tracks.model.parallax import Parallax
from vmduck.search.tracks.model.photometry import PhotometryPrior
from vmduck.search.tracks.model.significance import are_two
from vmduck.search.tracks.model.stars import Stars


def straight_stream(rng, turn_deg):
    """Stars on a line in space, 4 kpc away, moving at this angle to it, as astropy sees them."""
    away = SkyCoord(rng.uniform(0, 360), rng.uniform(-60, 60), 4, unit=("deg", "deg", "kpc"))
    middle, sun = (
        place.transform_to(Galactocentric()).cartesian.xyz.to_value("kpc")
        for place in (away, SkyCoord(0, 0, 1e-9, unit=("deg", "deg", "kpc")))
    )
    along = np.cross(middle - sun, rng.normal(size=3))
    across = np.cross(middle - sun, along)
    along, across = (axis / np.linalg.norm(axis) for axis in (along, across))
    places = middle + np.outer(np.linspace(-0.8, 0.8, 60), along)
    turn = np.radians(turn_deg)
    velocity = np.outer(250 * (np.cos(turn) * along + np.sin(turn) * across), np.ones(60))
    moving = Galactocentric(*places.T * u.kpc).data.with_differentials(
        CartesianDifferential(velocity * u.km / u.s)
    )
    seen, ones = Galactocentric(moving).transform_to(ICRS()), np.ones(60)
    pm = np.column_stack([seen.pm_ra_cosdec.to_value("mas/yr"), seen.pm_dec.to_value("mas/yr")])
    direction, errors = unit_vectors(seen.ra.deg, seen.dec.deg), np.outer(ones, [0.01, 0.01, 0])
    traits = 18 * ones, 0.7 * ones, 0 * ones, np.nan * ones, np.nan * ones
    stars = Stars(np.arange(60), direction, pm, 0 * pm, errors, *traits, ones, ones, ones)
    stream = from_members(stars, ones, 0.2, 0.2, PhotometryPrior.within_cuts(20.0, (0.5, 1.0)))
    return replace(stream, parallax=Parallax(0.23, 0.01**2))


@pytest.mark.parametrize("seed", range(4))
def test_motion_along_the_track_is_favoured_and_motion_across_it_is_not_ruled_out(seed):
    along, across = (ln_alignment(straight_stream(np.random.default_rng(seed), a)) for a in (0, 60))
    assert along > np.log(3)
    assert across == pytest.approx(np.log(0.05), abs=0.05)


@pytest.mark.parametrize(
    ("apart", "together", "two"),
    [((400, 300), 690, False), ((400, 300), 420, True), ((400, 40), 401, False)],
)
def test_a_second_stream_must_pay_for_itself(apart, together, two):
    assert are_two(apart, together, 36.0) == two
