from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import ICRS, Galactocentric, SkyCoord, galactocentric_frame_defaults

from vmduck.dynamics.galaxy import galaxy
from vmduck.errors import VmduckError
from vmduck.geometry import to_radec
from vmduck.mock.debris import DebrisSpec, draw_debris, random_debris
from vmduck.mock.sky import mock_sky
from vmduck.mock.spray import Spray, irrgang13

# On an orbit like GD-1's.
SPEC = DebrisSpec("tails", "cluster_debris", 149, 36, 8, (-5.3, -12.2), -20, 2e4, 2500, 8)
POLE = (192.9, 27.1, 20.0)


def coordinates(stars):
    return SkyCoord(*to_radec(stars.direction.T), unit="deg")


def test_particles_stay_near_the_energy_and_angular_momentum_of_the_progenitor():
    states = Spray(SPEC.state, SPEC.mass_msun, SPEC.age_myr).sample(np.random.default_rng(1), 60)
    both = np.vstack([SPEC.state, states])
    energy = galaxy("Irrgang13I").energy(both)  # galpy's own version of the potential
    lz = np.cross(both[:, :3], both[:, 3:])[:, 2]
    gained = (energy[1:] - energy[0]) / 240**2
    assert np.abs(gained).max() < 0.02 and np.abs(lz[1:] / lz[0] - 1).max() < 0.03
    # The tail that lost energy leads, and the other trails.
    ahead = (states[:, :3] - SPEC.state[:3]) @ SPEC.state[3:]
    assert 25 < (gained < 0).sum() < 35 and np.mean((ahead > 0) == (gained < 0)) > 0.9


def test_the_potential_is_that_of_galpy():
    ours, theirs = (
        model.paths(SPEC.state[None], 500, 10, fine=True)
        for model in (irrgang13(), galaxy("Irrgang13I"))
    )
    assert np.abs(ours - theirs)[..., :3].max() < 0.05


def test_stars_are_seen_as_astropy_sees_their_particles(monkeypatch):
    particles, sample = [], Spray.sample

    def recorded(*arguments):
        particles.append(sample(*arguments))
        return particles[-1]

    monkeypatch.setattr(Spray, "sample", recorded)
    stars = draw_debris(np.random.default_rng(2), SPEC)
    states = np.vstack(particles).T
    with galactocentric_frame_defaults.set("v4.0"):
        seen = Galactocentric(*states[:3] * u.kpc, *states[3:] * u.km / u.s).transform_to(ICRS())
    own, miss, _ = coordinates(stars).match_to_catalog_sky(SkyCoord(seen.ra, seen.dec))
    assert miss.arcsec.max() < 2 and len(set(own)) == len(own)
    assert stars.distance == pytest.approx(seen.distance.kpc[own], rel=1e-4)
    assert stars.pm[0] == pytest.approx(seen.pm_ra_cosdec.value[own], abs=1e-3)
    assert stars.pm[1] == pytest.approx(seen.pm_dec.value[own], abs=1e-3)
    near = coordinates(stars).separation(SkyCoord(SPEC.ra, SPEC.dec, unit="deg")).deg < 15
    assert (near & (stars.g < 20.2)).sum() == 30 * SPEC.stars_per_degree


def test_random_dwarfs_are_wider_further_and_more_varied_in_colour_than_clusters():
    specs = random_debris([POLE], seed=3, clusters=3, dwarfs=3)
    assert random_debris([POLE], seed=3, clusters=2) == specs[:2]
    measured = []
    for spec in specs:
        assert SkyCoord(spec.ra, spec.dec, unit="deg").galactic.b.deg > 70
        stars = draw_debris(np.random.default_rng(3), replace(spec, stars_per_degree=6))
        near = coordinates(stars).separation(SkyCoord(spec.ra, spec.dec, unit="deg")).deg < 8
        offsets = (stars.direction * stars.distance)[:, near]
        thinnest_kpc = np.sqrt(np.linalg.eigvalsh(np.cov(offsets))[0])
        turn_off = np.abs(stars.g - 5 * np.log10(100 * stars.distance) - 3.9) < 0.4
        measured.append((thinnest_kpc, np.median(stars.distance), stars.bp_rp[turn_off].std()))
    clusters, dwarfs = np.median(np.reshape(measured, (2, 3, 3)), axis=1)
    assert (dwarfs > [4, 1.2, 2] * clusters).all()


def test_a_seed_gives_the_same_stars_in_any_cone_and_spares_the_global_generator():
    def members(radius, seed):
        sky = mock_sky([(149, 36, radius)], seed=seed, density=0, debris=[SPEC])
        return set(sky.stars.to_pandas().itertuples(index=False))

    np.random.seed(1)  # noqa: NPY002
    inner = members(3, seed=4)
    assert np.random.random() == np.random.RandomState(1).random()  # noqa: NPY002
    assert len(inner) > 20 and inner < members(5, seed=4) and not inner & members(3, seed=5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "comet"}, "cluster_debris or dwarf_debris"),
        ({"mass_msun": 0}, "mass"),
        ({"age_myr": 2.5}, "age"),
        ({"stars_per_degree": float("nan")}, "stars a degree"),
        ({"pm": (80, 0)}, "speed"),
    ],
)
def test_bad_values_are_refused(change, message):
    with pytest.raises(VmduckError, match=message):
        replace(SPEC, **change)
