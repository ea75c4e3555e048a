"""The smooth field as Gaia would see it, one HEALPix tile at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from vmduck.errors import VmduckError
from vmduck.geometry import to_radec
from vmduck.mock import catalog, dust, errors, sampling
from vmduck.mock.checks import Cone, check_cones, check_range
from vmduck.mock.stripes import Stripes, inflation, survival

MAX_PROPOSALS = 6.5e6  # in one tile, which keeps memory under 2 GB
_STARS, _CLOUDS, _STRIPES = range(3)  # separate random sequences of one seed


def smooth_field(
    cones: Sequence[Cone],
    *,
    seed: int,
    density: float = 1.0,
    release: str = "dr2",
    dust_holes: int = 0,
    stripes: float = 0.0,
) -> pa.Table:
    """The simulated field inside cones of (ra, dec, radius) in degrees, sorted by source_id.

    `density` scales the counts, `dust_holes` is the number of clouds in each cone, and `stripes`
    is the share of faint stars that the deepest stripe removes. Without clouds, which follow the
    cones, calls that differ only in their cones agree star for star where they overlap.
    """
    chunks = iter_field(
        cones, seed=seed, density=density, release=release, dust_holes=dust_holes, stripes=stripes
    )
    return pa.concat_tables(chunks)


def iter_field(
    cones: Sequence[Cone],
    *,
    seed: int,
    density: float = 1.0,
    release: str = "dr2",
    dust_holes: int = 0,
    stripes: float = 0.0,
) -> Iterator[pa.Table]:
    """`smooth_field` as one table for each of `catalog.tiles_touching(cones)`, maybe empty."""
    check_cones(cones)
    check_range("The seed", seed, 0)
    check_range("The density", density, 0)
    check_range("The number of dust holes", dust_holes, 0)
    check_range("The depth of the stripes", stripes, 0, 1)
    errors.get_release(release)
    tiles = catalog.tiles_touching(cones)
    _check_crowding(tiles, density)
    clouds = dust.Clouds.random(np.random.default_rng([seed, _CLOUDS]), cones, dust_holes)
    scans = Stripes.random(np.random.default_rng([seed, _STRIPES]), stripes)
    return (
        catalog.within(_observe_tile(tile, seed, density, release, clouds, scans), cones)
        for tile in tiles
    )


def _check_crowding(tiles: list[int], density: float) -> None:
    most, tile = max((sampling.proposals(tile), tile) for tile in tiles)
    if most * density > MAX_PROPOSALS:
        ra, dec = to_radec(catalog.tile_centre(tile))
        raise VmduckError(
            f"The simulated sky is too crowded near ra {ra:.0f}, dec {dec:.0f}: move the patch "
            f"away from the Galactic plane, or lower the density to "
            f"{0.95 * MAX_PROPOSALS / most:.2g}."
        )


def _observe_tile(
    tile: int, seed: int, density: float, release: str, clouds: dust.Clouds, scans: Stripes
) -> pa.Table:
    rng = np.random.default_rng([seed, _STARS, tile])
    direction, distance, pm, g, bp_rp = sampling.draw_tile(rng, tile, density)
    bounds = catalog.tile_centre(tile), catalog.TILE_RADIUS
    extinction = dust.layer_extinction(direction, distance)
    extinction += clouds.extinction(direction, distance, *bounds)
    g = g + extinction
    shortfall = scans.shortfall(direction, *bounds)
    # Lost stars are measured too, so that clouds and stripes change no star outside them.
    measured = errors.observe(
        rng,
        parallax=1 / distance,
        pmra=pm[0],
        pmdec=pm[1],
        g=g,
        bp_rp=bp_rp + dust.REDDENING * extinction,
        release=release,
        inflation=inflation(shortfall),
    )
    seen = rng.random(len(g)) < errors.completeness(g, release) * survival(shortfall, g)
    return catalog.to_table(direction[:, seen], {k: v[seen] for k, v in measured.items()})
