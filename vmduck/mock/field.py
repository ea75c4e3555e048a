"""The smooth field as Gaia would see it, one HEALPix tile at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from vmduck.errors import VmduckError
from vmduck.geometry import to_radec
from vmduck.mock import catalog, dust, errors, sampling
from vmduck.mock.checks import Cone, check_cones, check_range
from vmduck.mock.counts import CountScale
from vmduck.mock.stripes import Stripes, inflation, survival
from vmduck.mock.survey import Survey

_AT_ONCE = 6.5e6  # stars proposed, which keeps memory under 2 GB
MAX_PROPOSALS = 8 * _AT_ONCE  # in one tile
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
    release: str | Survey = "dr2",
    dust_holes: int = 0,
    stripes: float = 0.0,
    blue_halo: bool = False,
) -> Iterator[pa.Table]:
    """`smooth_field` as one table for each of `catalog.tiles_touching(cones)`, maybe empty."""
    check_cones(cones)
    check_range("The seed", seed, 0)
    check_range("The density", density, 0, 100)
    check_range("The number of dust holes (--dust-holes)", dust_holes, 0, 1000)
    check_range("The depth of the stripes", stripes, 0, 1)
    survey = Survey(release) if isinstance(release, str) else release
    errors.get_release(survey.release)
    tiles = catalog.tiles_touching(cones)
    scale = CountScale(survey)
    _check_crowding(tiles, density, scale)
    clouds = dust.Clouds.random(np.random.default_rng([seed, _CLOUDS]), cones, dust_holes)
    scans = Stripes.random(np.random.default_rng([seed, _STRIPES]), stripes)

    def observe(tile: int) -> pa.Table:
        rng = np.random.default_rng([seed, _STARS, tile])
        n = int(sampling.proposals(tile) * scale.most(tile) * density / _AT_ONCE) + 1
        stars = pa.concat_tables([draw(rng, tile, density / n) for _ in range(n)])
        return stars if n == 1 else catalog.distinct([stars])

    def draw(rng: np.random.Generator, tile: int, share: float) -> pa.Table:
        true = sampling.draw_tile(rng, tile, share * scale.most(tile), blue_halo)
        if survey.counts:
            kept = rng.random(len(true.g)) * scale.most(tile) < scale.at(true.direction)
            true = sampling.Sources(*(values[..., kept] for values in true))
        bounds = catalog.tile_centre(tile), catalog.TILE_RADIUS
        extinction = survey.extinction(true.direction, true.distance)
        extinction += clouds.extinction(true.direction, true.distance, *bounds)
        shortfall = scans.shortfall(true.direction, *bounds)
        # Lost stars are measured too, so that clouds and stripes change no star outside them.
        measured, chance = survey.observe(rng, true, extinction, inflation(shortfall))
        seen = rng.random(len(chance)) < chance * survival(shortfall, true.g + extinction)
        return catalog.within(survey.table(true.direction, measured, seen), cones)

    return map(observe, tiles)


def _check_crowding(tiles: list[int], density: float, scale: CountScale) -> None:
    most, tile = max((sampling.proposals(tile) * scale.most(tile), tile) for tile in tiles)
    if most * density > MAX_PROPOSALS:
        ra, dec = to_radec(catalog.tile_centre(tile))
        raise VmduckError(
            f"The simulated sky is too crowded near ra {ra:.0f}, dec {dec:.0f}: move the patch "
            f"away from the Galactic plane, or lower the density to "
            f"{0.95 * MAX_PROPOSALS / most:.2g}."
        )
