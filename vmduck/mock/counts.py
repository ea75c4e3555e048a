"""Scale the simulated field, smoothly, to a map of Gaia's real counts."""

import healpy as hp
import numpy as np

from vmduck.geometry import to_radec
from vmduck.mock import catalog, sampling
from vmduck.mock.survey import Survey

_WITH_ASTROMETRY = 0.81  # of DR3's sources
_PILOT = 12_000  # stars proposed to measure a tile's own count
_LIMITS = (0.2, 3.0)


class CountScale:
    """The real count over the simulated one, measured in each tile and interpolated between."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._ratios = np.full(hp.nside2npix(catalog.TILE_NSIDE), np.nan)

    def most(self, tile: int) -> float:
        """A bound on the factor within a tile."""
        if not self._survey.counts:
            return 1.0
        around = hp.get_all_neighbours(catalog.TILE_NSIDE, tile, nest=True)
        return float(self._of(np.r_[tile, around[around >= 0]]).max())

    def at(self, direction: np.ndarray) -> np.ndarray:
        place = to_radec(direction.T)
        tiles, weights = hp.get_interp_weights(catalog.TILE_NSIDE, *place, nest=True, lonlat=True)
        return (self._of(tiles) * weights).sum(axis=0)

    def _of(self, tiles: np.ndarray) -> np.ndarray:
        for tile in np.unique(tiles[np.isnan(self._ratios[tiles])]).tolist():
            self._ratios[tile] = self._measured(tile)
        return self._ratios[tiles]

    def _measured(self, tile: int) -> float:
        """It depends on no seed. The median passes over clusters, which are added apart."""
        survey, rng = self._survey, np.random.default_rng(tile)
        assert survey.counts
        share = min(_PILOT / sampling.proposals(tile), 1)
        true = sampling.draw_tile(rng, tile, share)
        chances = survey.observe(rng, true, survey.extinction(true.direction, true.distance))[1]
        real = np.median(survey.counts.nearest(sampling.directions_in(rng, tile, 200).T))
        real *= _WITH_ASTROMETRY * survey.counts.n_pixels / len(self._ratios)
        return float(np.clip(real * share / max(chances.sum(), 1), *_LIMITS))
