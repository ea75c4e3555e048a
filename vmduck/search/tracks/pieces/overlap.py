"""Whether two tracks of one patch may be the same stream."""

from math import hypot

import numpy as np

from vmduck.search.tracks.pieces.field import Visibility
from vmduck.search.tracks.pieces.track import Seed, Track, bin_centres, polynomial


def similar_motion(a: Track, b: Track) -> bool:
    """A quick, generous test of whether two tracks could share stars."""
    (ax, ay), (bx, by) = a.motion[0], b.motion[0]
    return hypot(ax - bx, ay - by) < 1.5 + 0.25 * hypot(ax, ay) + 2 * (a.dispersion + b.dispersion)


def covers(track: Track, seed: Seed, selection: Visibility) -> bool:
    """Whether a seed lies along a track, and so would only find it again."""
    (x, y), dispersion = track.motion[0], track.dispersion + seed.dispersion
    if hypot(x - seed.pm_x, y - seed.pm_y) > 1.5 + 0.25 * hypot(x, y) + 2 * dispersion:
        return False
    straight = Track.from_seed(seed, selection)
    u, v = track.frame(*straight.position(np.linspace(seed.start, seed.end, 5)[1:-1]))
    pm_x, pm_y = track.pm(u)
    near = np.abs(v - polynomial(track.path, u)) < track.width + seed.width
    near &= np.hypot(pm_x - seed.pm_x, pm_y - seed.pm_y) < 2 * (seed.dispersion + track.dispersion)
    return bool((near & (np.interp(u, bin_centres(selection.radius), track.density) > 0)).all())
