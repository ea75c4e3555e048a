"""Whether two fits, from different builds, are of the same stream."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vmduck.geometry import unit_vectors

_STEP = 0.1  # deg between the points at which tracks are compared
_MIN_SHARED = 5  # members
_SEPARATION = (0.3, 1.0)  # deg. Tracks may differ by the sum of their widths, within these limits.
_MOTION = (0.7, 0.05)  # Motions may differ by this many mas/yr, plus this share of their size.
_MAX_ANGLE = 15.0  # deg
_STRETCH = 3.0  # deg. A shorter track has no reliable direction.


@dataclass(frozen=True, eq=False)
class Sighting:
    """A stream as one build saw it. `track` is (points, 4): ra, dec, pmra and pmdec, in order."""

    source_ids: np.ndarray
    track: np.ndarray
    width: float

    @cached_property
    def checksum(self) -> str:
        facts = self.source_ids.astype("<i8").tobytes() + self.track.astype("<f8").tobytes()
        return hashlib.sha256(facts).hexdigest()[:32]

    @cached_property
    def points(self) -> np.ndarray:
        """(n, 5): the unit vector and the motion at even steps along the track."""
        vectors = unit_vectors(self.track[:, 0], self.track[:, 1])
        along = np.append(0, np.degrees(np.linalg.norm(np.diff(vectors, axis=0), axis=1)).cumsum())
        marks = np.arange(0, along[-1] + _STEP / 2, _STEP)
        values = np.column_stack([vectors, self.track[:, 2:]])
        points = np.column_stack([np.interp(marks, along, column) for column in values.T])
        points[:, :3] /= np.linalg.norm(points[:, :3], axis=1, keepdims=True)
        return points


def likeness(a: Sighting, b: Sighting) -> float:
    """0 for different streams, rising to 1 for the same members along the same track.

    They are one stream if half the members of the smaller are shared, or if they run together.
    """
    if not _within_reach(a, b):
        return 0.0
    short, long = sorted((a, b), key=lambda sighting: len(sighting.points))
    together = _points_together(short, long)
    shared = len(np.intersect1d(a.source_ids, b.source_ids, assume_unique=True))
    sizes = len(a.source_ids), len(b.source_ids)
    if not together and shared < max(_MIN_SHARED, min(sizes) / 2):
        return 0.0
    by_members = shared / max(sum(sizes) - shared, 1)
    by_track = together / (len(a.points) + len(b.points) - together)
    return (by_members + by_track) / 2


def _within_reach(a: Sighting, b: Sighting) -> bool:
    cosine = a.points[len(a.points) // 2, :3] @ b.points[len(b.points) // 2, :3]
    reach = (len(a.points) + len(b.points)) * _STEP / 2 + _STRETCH
    return bool(cosine >= np.cos(np.radians(min(reach, 180))))


def _points_together(short: Sighting, long: Sighting) -> int:
    """How many points of `short` follow `long`. None do if the two only cross or touch."""
    ours, theirs = short.points, long.points
    nearest = (ours[:, :3] @ theirs[:, :3].T).argmax(axis=1)
    offset = ours - theirs[nearest]
    close = np.degrees(np.linalg.norm(offset[:, :3], axis=1)) < np.clip(
        short.width + long.width, *_SEPARATION
    )
    beside = close | ((nearest > 0) & (nearest < len(theirs) - 1))
    allowed = _MOTION[0] + _MOTION[1] * np.hypot(*ours[:, 3:].T)
    follows = close & (np.hypot(*offset[:, 3:].T) < allowed)
    if len(ours) * _STEP >= _STRETCH:
        cosine = (_directions(ours) * _directions(theirs)[nearest]).sum(axis=1)
        follows &= np.abs(cosine) > np.cos(np.radians(_MAX_ANGLE))
    count = int(follows.sum())
    enough = max(beside.sum() * 2 / 3, min(_STRETCH / _STEP, len(ours) / 2))
    return count if count >= enough else 0


def _directions(points: np.ndarray) -> np.ndarray:
    steps = np.gradient(points[:, :3], axis=0)
    return steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-12)
