"""Which stars of every kind to read along a stream.

Those that cannot be members only teach the background and show the covered sky, so a share of them
is enough where they are many.
"""

from dataclasses import dataclass

import numpy as np

from vmduck.search.tracks.model.stars import ALONG, Lane
from vmduck.search.tracks.model.stream import Stream

_PARALLAX_SLACK = 0.1  # mas, beyond the nearest part of the stream
_MOTION_SLACK = 0.25  # of its scale
_ENOUGH = 600_000  # searched stars in a lane. All stars are about twice as many.
_LEAST_SHARE = 0.03


@dataclass(frozen=True)
class Wanted:
    stream: Stream
    share: float  # of the stars that do not move with it

    @classmethod
    def along(cls, lane: Lane, stream: Stream, crowding: float) -> "Wanted":
        """`crowding` is the searched stars for each deg²."""
        area = 2 * ALONG.place(lane.steps(1.0)).of(lane.reach).sum()
        return cls(stream, float(np.clip(_ENOUGH / (crowding * area), _LEAST_SHARE, 1)))

    @property
    def parallax(self) -> float:
        return self.stream.parallax.central_mas

    @property
    def greatest_parallax(self) -> float:
        parallax, (start, end) = self.stream.parallax, self.stream.ends
        nodes = slice(int(start + 180) // 2, int(end + 180) // 2 + 2)
        nearest = parallax.at(self.stream.distance_offset.mean[nodes]).max()
        return float(1.2 * nearest + 2 * np.sqrt(parallax.variance) + _PARALLAX_SLACK)

    def motions(self, phi1: np.ndarray) -> list[float]:
        """The least and greatest pmra, and then pmdec, that a member may truly have there."""
        error = np.sqrt(
            sum(ALONG.place(phi1).of(curve.variance) for curve in self.stream.motion.mean)
        )
        slack = _MOTION_SLACK * self.stream.motion.scale_masyr + 2 * error
        pmra, pmdec = self.stream.points(phi1)[2:]
        return [float(x) for pm in (pmra, pmdec) for x in ((pm - slack).min(), (pm + slack).max())]
