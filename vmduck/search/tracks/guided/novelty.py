"""Keep the guided search off what the blind one has listed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vmduck.search.tracks.model.stars import Stars, by_id
from vmduck.search.tracks.model.stream import StreamFit
from vmduck.search.tracks.whole.assembly import OVERLAP, Detection
from vmduck.search.tracks.whole.relations import beside, meet, neighbours, shared_stars, within

_LEAST_LEFT = 1e-6


@dataclass(frozen=True)
class Claims:
    """Each star's probability of belonging to a blind row."""

    source_id: np.ndarray  # in order
    direction: np.ndarray
    p: np.ndarray

    @classmethod
    def of(cls, blind: Sequence[StreamFit]) -> "Claims":
        stars = Stars.joined([Stars.none(), *(fit.members for fit in blind)])
        ids, first, star = np.unique(stars.source_id, return_index=True, return_inverse=True)
        p = np.bincount(star, np.concatenate([[], *(fit.p for fit in blind)]), len(ids))
        return cls(ids, stars.direction[first], np.minimum(p, 1.0))

    def left(self, source_id: np.ndarray) -> np.ndarray:
        return 1 - by_id(self.source_id, self.p, source_id)

    def added_to_background(self, stars: Stars) -> Stars:
        """Odds o of belonging to a blind row multiply a star's background by 1 + o."""
        density = stars.pm_density / np.maximum(self.left(stars.source_id), _LEAST_LEFT)
        return replace(stars, pm_density=density.astype(stars.pm_density.dtype))


def novel(
    found: Sequence[Detection], blind: Sequence[Detection], max_gap: float
) -> list[Detection]:
    """Those that do not share a blind row's stars, run beside or inside it, or carry it on."""
    fits: list[StreamFit] = [one.fit for one in (*found, *blind)]
    streams, n = [fit.stream for fit in fits], len(found)
    repeats = {a for (a, b), share in shared_stars(fits).items() if a < n <= b and share > OVERLAP}
    for a, b in neighbours(streams, max_gap + 2):
        if a < n <= b and a not in repeats:
            own, other, breadth = streams[a], streams[b], blind[b - n].breadth
            if breadth:
                repeats |= {a} if within(other, breadth, own) else set()
            elif beside(other, own) or meet(other, own, max_gap):
                repeats.add(a)
    return [one for k, one in enumerate(found) if k not in repeats]
