"""How whole streams stand to each other: sharing stars, side by side, or end to end."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from vmduck.search.lines.linking import connected_groups
from vmduck.search.tracks.model.stars import ALONG, Stars
from vmduck.search.tracks.model.stream import Stream, StreamFit

SPUR_REACH = 1.5  # deg: a thin track further than this from a thin stream is another stream
_NEAR = 4.0  # deg: a stream this close lies in another's flanks
_WIDE = 18.0  # deg: fits this close may be parts of one wide structure
_MAX_TURN = 35.0  # deg, between two ends that meet
_SIGMAS = 6.0  # generous: the joint fit decides


def shared_stars(streams: Sequence[StreamFit]) -> dict[tuple[int, int], float]:
    """For each pair (a, b) with stars in common, about the share of a's that b has too."""
    if not streams:
        return {}
    owner = np.repeat(np.arange(len(streams)), [len(one.p) for one in streams])
    ids = np.concatenate([one.members.source_id for one in streams])
    p = np.concatenate([one.p for one in streams])
    roots = csr_array((np.sqrt(p), (owner, np.unique(ids, return_inverse=True)[1])))
    common, totals = (roots @ roots.T).tocoo(), np.bincount(owner, p)
    entries = zip(common.row.tolist(), common.col.tolist(), common.data, strict=True)
    return {(a, b): n / totals[a] for a, b, n in entries if a != b}


def neighbours(
    streams: Sequence[Stream], reach: float = _NEAR, looseness: float = 1.0
) -> set[tuple[int, int]]:
    """The pairs, both ways round, that somewhere come within `reach` with a like motion."""
    if not streams:
        return set()
    tracks = [_track(stream) for stream in streams]
    owner = np.repeat(np.arange(len(tracks)), [len(track) for track in tracks])
    points = Stars.joined(tracks)
    a, b = KDTree(points.direction).query_pairs(np.radians(reach), output_type="ndarray").T
    a, b = a[owner[a] != owner[b]], b[owner[a] != owner[b]]
    motion = pm_vectors(points)
    slack = np.array(
        [
            0.5 + max(s.motion.dispersion_masyr) + 0.012 * reach * s.motion.scale_masyr
            for s in streams
        ]
    )[owner]
    alike = np.linalg.norm(motion[a] - motion[b], axis=1) < looseness * (slack[a] + slack[b])
    pairs = set(zip(owner[a[alike]].tolist(), owner[b[alike]].tolist(), strict=True))
    return pairs | {(b, a) for a, b in pairs}


def structures(streams: Sequence[Stream]) -> np.ndarray:
    """For each fit to a wide structure, the first of the fits that belong with it."""
    pairs = np.reshape(sorted(neighbours(streams, _WIDE)), (-1, 2)).astype(np.intp)
    labels = connected_groups(len(streams), *pairs.T)
    return np.unique(labels, return_index=True)[1][labels]


def beside(main: Stream, other: Stream) -> bool:
    """Whether `other` runs along `main` and moves with it, as a spur or a cocoon does."""
    track = _track(other).seen_from(main.frame)
    gap, (start, end) = main.profile.residuals(track), main.ends
    close = np.abs(gap) < max(SPUR_REACH, 2 * max(main.profile.width_deg, other.profile.width_deg))
    close &= (track.phi1 > start - 2) & (track.phi1 < end + 2)
    slack = (
        3 * (max(main.motion.dispersion_masyr) + max(other.motion.dispersion_masyr))
        + 0.04 * main.motion.scale_masyr
    )
    together = np.mean(close & (np.hypot(*main.motion.residuals(track)) < slack)) > 0.6
    return bool(
        together and np.ptp(gap) < 0.4 * np.ptp(track.phi1) + 2 * other.profile.width_deg + 0.5
    )


def within(structure: Stream, width: float, other: Stream) -> bool:
    """Whether `other` lies in a wide structure of this Gaussian width, and moves with it."""
    track = _track(other).seen_from(structure.frame)
    gap = np.abs(structure.profile.residuals(track))
    slack = (
        2 * (max(structure.motion.dispersion_masyr) + max(other.motion.dispersion_masyr))
        + 0.01 * structure.motion.scale_masyr * gap
    )
    alike = np.hypot(*structure.motion.residuals(track)) < slack
    along = (track.phi1 > structure.ends[0] - _WIDE) & (track.phi1 < structure.ends[1] + _WIDE)
    return bool(np.mean((gap < 2.5 * width) & along & alike) > 0.6)


def meet(a: Stream, b: Stream, max_gap: float) -> bool:
    """Whether the two, each carried on to the middle of the gap between them, agree there."""
    tips = [stream.directions(np.array(stream.ends)) for stream in (a, b)]
    cosines = tips[0] @ tips[1].T
    of_a, of_b = np.unravel_index(cosines.argmax(), (2, 2))
    gap = np.degrees(np.arccos(min(cosines.max(), 1.0)))
    # Two that overlap meet at the end of one.
    inside = _track(b, np.array(b.ends)[[of_b]]).seen_from(a.frame).phi1[0]
    overlaps = a.ends[0] < inside < a.ends[1]
    if gap > max_gap and not overlaps:
        return False
    outward = 1 if of_b else -1
    middle = b.ends[of_b] + (0 if overlaps else outward * gap / 2)
    there = _track(b, middle + np.array([0.0, -outward])).seen_from(a.frame)
    residual = a.profile.residuals(there)
    onward = np.diff(there.phi1)[0] * (1 if of_a else -1)
    if np.degrees(np.arctan2(abs(np.diff(residual)[0]), onward)) > _MAX_TURN:
        return False
    residuals = np.array([residual, *a.motion.residuals(there)])[:, 0]
    variances = _variances(a, there.phi1[0]) + _variances(b, middle)
    return bool((residuals**2 < _SIGMAS**2 * variances).all())


def _variances(stream: Stream, phi1: float) -> np.ndarray:
    """(3,) the variance of a member's phi2 and proper motions there, without its errors."""
    curves = np.array([curve.variance for curve in stream.track])
    return ALONG.place(phi1).of(curves) + np.square(
        [stream.profile.width_deg, *stream.motion.dispersion_masyr]
    )


def _track(stream: Stream, phi1: np.ndarray | None = None) -> Stars:
    """Points of the track, as if they were stars."""
    if phi1 is None:
        phi1 = np.linspace(*stream.ends, int(np.ptp(stream.ends) / 2) + 2)
    pm, blank = np.column_stack(stream.points(phi1)[2:]), np.zeros(len(phi1))
    return Stars(blank, stream.directions(phi1), pm, 0 * pm, np.zeros((len(phi1), 3)), *[blank] * 8)


def pm_vectors(points: Stars) -> np.ndarray:
    """(n, 3) proper motions as vectors, which compare across a pole."""
    x, y, _ = points.direction.T
    east = np.column_stack([-y, x, 0 * x]) / np.maximum(np.hypot(x, y), 1e-12)[:, None]
    return points.pm[:, :1] * east + points.pm[:, 1:] * np.cross(points.direction, east)
