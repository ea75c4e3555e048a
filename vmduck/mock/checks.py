"""Checks on the numbers that describe a simulated sky."""

import math
from collections.abc import Sequence

from vmduck.errors import VmduckError

Cone = tuple[float, float, float]  # ra, dec and radius in degrees


def check_range(name: str, value: float, low: float, high: float = math.inf) -> None:
    """Refuse a value that is not finite or lies outside [low, high]."""
    if not (low <= value <= high and value < math.inf):
        allowed = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise VmduckError(f"{name} is {min(max(value, -1e300), 1e300):g}: give a number {allowed}.")


def check_position(owner: str, ra: float, dec: float) -> None:
    check_range(f"The ra of {owner}", ra, -360, 360)
    check_range(f"The dec of {owner}", dec, -90, 90)


def check_cones(cones: Sequence[Cone]) -> None:
    if len(cones) == 0:
        raise VmduckError("The simulated sky covers nothing: give at least one (ra, dec, radius).")
    for ra, dec, radius in cones:
        check_position("a patch", ra, dec)
        check_range("The radius of a patch", radius, 0.001, 180)
