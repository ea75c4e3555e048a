"""The stars that a whole stream is fitted to, on the sky and in the stream's own frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from vmduck.geometry import GreatCircle
from vmduck.search.tracks.astrometry import error_shapes
from vmduck.search.tracks.model.angles import frame_angles
from vmduck.search.tracks.model.curves import Axis, Places

ALONG = Axis(-180.0, 2.0, 181)  # the nodes of every curve in phi1, deg
BINS = np.arange(-180, 180) + 0.5  # the middles of the bins of density, deg
_BLOCK = 30_000  # stars. A wide lane has millions, and a model's terms take 1 kB for each.


@dataclass(frozen=True)
class Stars:
    """Every array has a row for each star. A trait that a star lacks is NaN."""

    source_id: np.ndarray
    direction: np.ndarray  # (n, 3) ICRS unit vectors
    pm: np.ndarray  # (n, 2) in RA and Dec, less `pm_shift`, mas/yr
    pm_shift: np.ndarray  # (n, 2) the error that the parallax's implies
    pm_covariance: np.ndarray  # (n, 3) both variances, then their covariance; 0 if unknown
    g: np.ndarray
    colour: np.ndarray  # dereddened
    ebv: np.ndarray
    parallax: np.ndarray
    parallax_variance: np.ndarray
    # The background:
    surface_density: np.ndarray  # stars for each covered deg²
    trait_density: np.ndarray  # p(G, colour, parallax | position)
    pm_density: np.ndarray  # p(proper motion | all else)

    def __len__(self) -> int:
        return len(self.source_id)

    @property
    def conditions(self) -> np.ndarray:
        """(n, 3) what the background may depend on, besides position, traits and errors' size."""
        return np.column_stack(
            [np.minimum(self.ebv, 0.8) / 0.15, 2 * error_shapes(self.pm_covariance)]
        )

    def take(self, rows: np.ndarray | slice) -> Self:
        if isinstance(rows, slice):
            return type(self)(*(getattr(self, f.name)[rows] for f in fields(self)))
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return type(self)(*(getattr(self, f.name).take(rows, axis=0) for f in fields(self)))

    def in_blocks(
        self, values: Callable[[Self], Sequence[np.ndarray]], rows: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """`values(self.take(rows))`, worked out for a few stars at a time to bound the memory."""
        blocks = range(0, max(len(self if rows is None else rows), 1), _BLOCK)
        slices = (slice(start, start + _BLOCK) for start in blocks)
        parts = [values(self.take(own if rows is None else rows[own])) for own in slices]
        return [np.concatenate(own) for own in zip(*parts, strict=True)]

    @staticmethod
    def none() -> "Stars":
        vectors = (np.zeros((0, size)) for size in (3, 2, 2, 3))
        return Stars(np.zeros(0, np.int64), *vectors, *np.zeros((8, 0)))

    @staticmethod
    def joined(parts: Sequence["Stars"], precision: type = np.float64) -> "Stars":
        """Ids and directions keep all their bits, whatever the `precision`."""
        columns = ([getattr(part, f.name) for part in parts] for f in fields(Stars))
        ids, direction = np.concatenate(next(columns)), np.concatenate(next(columns))
        return Stars(ids, direction, *(np.concatenate(own, dtype=precision) for own in columns))

    def seen_from(self, frame: GreatCircle) -> "FramedStars":
        own = [getattr(self, f.name) for f in fields(Stars)]
        return FramedStars(*own, *self.in_blocks(lambda block: block._in_frame(frame)))

    def in_places_of(self, rows: np.ndarray, frame: GreatCircle) -> Self:
        """Each star moved to another's place, with the motion that it had in this frame."""
        cos, sin = _east_to_phi1(frame, self.direction)
        turn = cos * cos[rows] + sin * sin[rows], sin * cos[rows] - cos * sin[rows]
        return replace(
            self,
            direction=self.direction[rows],
            surface_density=self.surface_density[rows],
            pm=np.column_stack(_turned(self.pm, *turn)),
            pm_shift=np.column_stack(_turned(self.pm_shift, *turn)),
            pm_covariance=np.column_stack(_turned_covariance(self.pm_covariance, *turn)),
        )

    def _in_frame(self, frame: GreatCircle) -> list[np.ndarray]:
        """The fields that a `FramedStars` adds."""
        phi1, phi2 = frame_angles(frame, self.direction)
        at, turn = ALONG.place(phi1), _east_to_phi1(frame, self.direction)
        pm, covariance = _turned(self.pm, *turn), _turned_covariance(self.pm_covariance, *turn)
        held = [column.astype(self.pm.dtype) for column in (phi1, phi2, *pm, *covariance)]
        return [*held, at.node, at.share.astype(self.pm.dtype)]


@dataclass(frozen=True)
class FramedStars(Stars):
    """Stars in a stream's frame. Proper motion 1 runs along phi1, and 2 along phi2."""

    phi1: np.ndarray
    phi2: np.ndarray
    pm1: np.ndarray
    pm2: np.ndarray
    variance1: np.ndarray
    variance2: np.ndarray
    covariance12: np.ndarray
    node: np.ndarray
    share: np.ndarray

    @property
    def at(self) -> Places:
        return Places(self.node, self.share)

    @property
    def bin(self) -> np.ndarray:
        return 2 * self.node + (self.share >= 0.5)


@dataclass(frozen=True)
class Lane:
    """A part of the sky: within `reach` of a path, both given at the nodes of ALONG."""

    frame: GreatCircle
    start: float
    end: float
    path: np.ndarray
    reach: np.ndarray

    def holds(self, direction: np.ndarray) -> np.ndarray:
        """The rows of (n, 3) unit vectors that lie in it."""
        height, (low, high) = direction @ self.frame.matrix[2], self._band
        rows = np.flatnonzero((height >= low) & (height <= high))
        phi1, phi2 = frame_angles(self.frame, direction.take(rows, axis=0))
        at = ALONG.place(phi1)
        near = np.abs(phi2 - at.of(self.path)) < at.of(self.reach)
        return rows[near & (phi1 >= self.start) & (phi1 < self.end)]

    @cached_property
    def _band(self) -> np.ndarray:
        """The least and greatest sin phi2."""
        at = ALONG.place(self.steps(1.0))
        path, reach = at.of(self.path), at.of(self.reach)
        return np.sin(np.radians(np.clip([(path - reach).min(), (path + reach).max()], -90, 90)))

    def steps(self, spacing: float) -> np.ndarray:
        """Even values of phi1 from end to end, at most `spacing` apart."""
        return np.linspace(self.start, self.end, int((self.end - self.start) / spacing) + 2)

    def cones(self, spacing: float, abreast: int = 1) -> np.ndarray:
        """(m, 3): the RA, Dec and radius of cones that hold it. More `abreast` fit closer."""
        bends = ALONG.nodes[(self.start < ALONG.nodes) & (ALONG.nodes < self.end)]
        phi1 = np.union1d(self.steps(spacing), bends)
        at = ALONG.place(phi1)
        path, reach = at.of(self.path), at.of(self.reach)
        step = np.hypot(np.diff(phi1), np.abs(np.diff(path)) + np.abs(np.diff(reach)))
        phi2 = path + np.outer(np.linspace(-1, 1, 2 * abreast + 1)[1::2], reach)
        middle = self.frame.to_sky((phi1[1:] + phi1[:-1]) / 2, (phi2[:, 1:] + phi2[:, :-1]) / 2)
        radius = np.maximum(reach[1:], reach[:-1]) / abreast + 0.6 * step
        return np.stack(np.broadcast_arrays(*middle, radius), axis=-1).reshape(-1, 3)


def by_id(sorted_ids: np.ndarray, values: np.ndarray, source_id: np.ndarray) -> np.ndarray:
    """The values (..., m) of these stars, and 0 for those that have none."""
    if not len(sorted_ids):
        return np.zeros((*values.shape[:-1], 1))
    rows = np.minimum(np.searchsorted(sorted_ids, source_id), len(sorted_ids) - 1)
    return values[..., rows] * (sorted_ids[rows] == source_id)


def _east_to_phi1(frame: GreatCircle, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cosine and sine of the angle from ICRS's east to the frame's."""
    pole = frame.matrix[2]
    cos, sin = pole[2] - direction[:, 2] * (direction @ pole), direction @ [-pole[1], pole[0], 0]
    size = np.maximum(np.sqrt(cos * cos + sin * sin), 1e-300)
    return cos / size, sin / size


def _turned(pm: np.ndarray, cos: np.ndarray, sin: np.ndarray) -> tuple[np.ndarray, ...]:
    east, north = pm.T
    return cos * east + sin * north, cos * north - sin * east


def _turned_covariance(
    covariance: np.ndarray, cos: np.ndarray, sin: np.ndarray
) -> tuple[np.ndarray, ...]:
    ee, nn, en = covariance.T
    shift = sin * (2 * cos * en + sin * (nn - ee))
    return ee + shift, nn - shift, (cos * cos - sin * sin) * en + cos * sin * (nn - ee)
