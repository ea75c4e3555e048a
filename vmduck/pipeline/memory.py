"""What the patches of a build need of this machine's memory."""

import os
from collections.abc import Mapping

_GB_A_MILLION, _LEAST_GB = 0.35, 1.0  # for a patch's stars, at the peak of its build
_THINNED_FROM, _GB_BEYOND = 14, 0.07  # million stars; for each further million
_USABLE = 0.5  # of the memory, for all the workers
_GB_A_WORKER = 1.5  # while it fits whole streams


def memory_warning(stars: Mapping[str, int]) -> str:
    """Given the stars of the patches about to be built, if the fullest may not fit."""
    n, name = max(((n, name) for name, n in stars.items()), default=(0, ""))
    if _needed(n) < 0.8 * _present():
        return ""
    return (
        f"Patch {name} has {n / 1e6:.0f} million stars, and may need {_needed(n):.0f} GB of "
        f"memory. This machine has {_present():.0f}. If it runs out, lower track.max_stars, "
        "patch.radius and fiducial.radius. Finished patches are kept."
    )


def memory_share(n_stars: int) -> float:
    """What a patch needs, of the memory that patches built at once may share."""
    return _needed(n_stars) / (_USABLE * _present())


def most_workers() -> int:
    return max(int(_USABLE * _present() / _GB_A_WORKER), 1)


def _needed(n_stars: int) -> float:
    plain = min(n_stars / 1e6, _THINNED_FROM)
    return _LEAST_GB + _GB_A_MILLION * plain + _GB_BEYOND * (n_stars / 1e6 - plain)


def _present() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9
