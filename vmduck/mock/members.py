"""The observed members of an old, metal-poor system, whatever its shape."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from vmduck.errors import VmduckError
from vmduck.mock import errors
from vmduck.mock.checks import check_range
from vmduck.mock.populations import METAL_POOR
from vmduck.mock.sampling import Sources, distance_modulus
from vmduck.mock.survey import Survey

COUNTED_G = 20.2  # the paper's fiducial limit, down to which `n_stars` counts
COLOUR_SCATTER = 0.015
DISTANCES = (0.5, 200.0)  # kpc; farther away, hardly a giant is bright enough
MAX_STARS = 1e6
_BATCHES = 200

# (rng, n) -> ICRS directions (3, n), distances (n,) and proper motions (2, n)
Placer = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray, np.ndarray]]


def draw_members(
    place: Placer,
    *,
    name: str,
    n_stars: int,
    nearest: float,
    colour_offset: float,
    seed: int,
    release: str | Survey,
) -> pa.Table:
    """Exactly `n_stars` observed stars brighter than G = 20.2, and the fainter ones among them."""
    check_range("The seed", seed, 0)
    survey = Survey(release) if isinstance(release, str) else release
    rng = np.random.default_rng([seed, len(name), *name.encode()])
    n = 2 * n_stars + 1000
    reach = np.full(n, METAL_POOR.brighter_than(errors.FAINTEST - distance_modulus(np.r_[nearest])))
    tables, missing = [], n_stars
    for _ in range(_BATCHES):
        direction, distance, pm = place(rng, n)
        absolute, colour = METAL_POOR.draw(rng, reach)
        colour += rng.normal(colour_offset, COLOUR_SCATTER, n)
        true = Sources(direction, distance, pm, absolute + distance_modulus(distance), colour)
        measured, chance = survey.observe(rng, true, survey.extinction(direction, distance))
        seen = rng.random(n) < chance
        counted = seen & (measured["phot_g_mean_mag"] < COUNTED_G)
        seen &= np.cumsum(counted) - counted < missing
        missing -= int((seen & counted).sum())
        tables.append(survey.table(direction, measured, seen))
        if missing == 0:
            return pa.concat_tables(tables).sort_by("source_id")
    raise VmduckError(
        f"Too few stars of {name!r} are brighter than G = {COUNTED_G}: "
        "bring it nearer, or move it away from the Galactic plane."
    )
