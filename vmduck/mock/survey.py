"""How Gaia sees true stars: through dust, with the errors and the depth that its scans give."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa

from vmduck.geometry import GreatCircle, unit_vectors
from vmduck.mock import catalog, dust, errors
from vmduck.mock.checks import Cone, check_cones, check_range
from vmduck.mock.sampling import Sources
from vmduck.skymaps.grid import SkyMap
from vmduck.skymaps.options import MapFile
from vmduck.skymaps.quantities import COUNTS, REDDENING
from vmduck.skymaps.reading import Warn, read_columns, read_map

CORRELATIONS = ("parallax_pmra_corr", "parallax_pmdec_corr", "pmra_pmdec_corr")
_SCAN_COLUMNS = ["scans", "parallax_error", "pmra_error", "pmdec_error", *CORRELATIONS]
_EXTINCTION, _THICKEST = 2.7, 5.0  # A_G / E(B-V); the most E(B-V) that is applied
_DEPTH_PER_DEX = 0.7  # mag gained for ten times the scans
_CROWDED, _DEPTH_LOST = 5e4, 0.6  # sources in a deg²; mag lost for each factor of ten beyond
_SCANNED_ERRORS = 0.95  # matches real DR3 members of streams
_SKY = 4 * np.pi * np.degrees(1) ** 2


class Reddening(Protocol):
    def at(self, direction: np.ndarray) -> np.ndarray:
        """E(B-V) along (n, 3) ICRS vectors."""


@dataclass(frozen=True, eq=False)
class Survey:
    release: str = "dr2"
    dust: Reddening | None = None
    counts: SkyMap | None = None  # all of Gaia's sources in each pixel
    scans: SkyMap | None = None  # the _SCAN_COLUMNS of this release
    bad_share: float = 0.0  # of the solutions, whose true errors exceed their stated ones

    @classmethod
    def from_files(
        cls,
        release: str,
        dust_map: str | Path | None,
        count_map: str | Path | None,
        scan_map: str | Path | None,
        bad_share: float,
        cones: Sequence[Cone],
        warn: Warn,
    ) -> "Survey":
        errors.get_release(release)
        check_range("The share of bad solutions", bad_share, 0, 1)
        check_cones(cones)
        maps = (
            read_map(MapFile.parse(dust_map), REDDENING, warn) if dust_map else None,
            read_map(MapFile.parse(count_map), COUNTS, warn) if count_map else None,
            read_columns(MapFile.parse(scan_map), _SCAN_COLUMNS, release, warn)
            if scan_map
            else None,
        )
        ebv, counts, scans = (sky and _covering(sky, cones, warn) for sky in maps)
        return cls(release, ebv, counts, scans, bad_share)

    @cached_property
    def schema(self) -> pa.Schema:
        extra = [*(CORRELATIONS if self.scans else ()), *(["ruwe"] if self.bad_share else [])]
        fields = [*catalog.SCHEMA, *(pa.field(name, pa.float64()) for name in extra)]
        return pa.schema(fields, catalog.SCHEMA.metadata)

    def extinction(self, direction: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """A_G (n,) along ICRS directions (3, n). A map's dust is as high as the smooth layer."""
        layer = dust.layer_extinction(direction, distance)
        if not self.dust:
            return layer
        share = layer / dust.layer_extinction(direction, np.full(len(distance), np.inf))
        return _EXTINCTION * np.clip(self.dust.at(direction.T), 0, _THICKEST) * share

    def observe(
        self,
        rng: np.random.Generator,
        true: Sources,
        extinction: np.ndarray,
        inflation: np.ndarray | float = 1.0,
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The archive's columns for every star, and its chance of being in the catalogue."""
        g, depth = true.g + extinction, np.zeros(len(true.g))
        scanned = self._scanned(rng, true.direction) if self.scans else None
        measured = errors.observe(
            rng,
            parallax=1 / true.distance,
            pmra=true.pm[0],
            pmdec=true.pm[1],
            g=g,
            bp_rp=true.bp_rp + dust.REDDENING * extinction,
            release=self.release,
            inflation=inflation if scanned is None else inflation * _SCANNED_ERRORS * scanned[1:4],
            correlations=None if scanned is None else scanned[4:],
        )
        if scanned is not None:
            measured |= dict(zip(CORRELATIONS, scanned[4:], strict=True))
            depth += _DEPTH_PER_DEX * np.log10(scanned[0])
        if self.counts:
            crowd = self.counts.nearest(_jittered(rng, true.direction, self.counts))
            crowd = crowd * self.counts.n_pixels / (_SKY * _CROWDED)
            depth -= _DEPTH_LOST * np.log10(np.maximum(crowd, 1))
        if self.bad_share:
            self._spoil(rng, measured)
        return measured, errors.completeness(g - np.minimum(depth, 0.2), self.release) * (
            g < errors.FAINTEST
        )

    def table(
        self, direction: np.ndarray, measured: dict[str, np.ndarray], seen: np.ndarray
    ) -> pa.Table:
        columns = {name: values[seen] for name, values in measured.items()}
        return catalog.to_table(direction[:, seen], columns, self.schema)

    def _scanned(self, rng: np.random.Generator, direction: np.ndarray) -> np.ndarray:
        """(7, n): the scans and the three errors, each over the sky's median; the correlations."""
        assert self.scans
        values = self.scans.nearest(_jittered(rng, direction, self.scans)).T
        values[:4] = np.clip(values[:4] / self._median_scans[:, None], 0.25, 4)
        # Real stars scatter about what the pattern of scans predicts.
        values[4:] = np.tanh(
            np.arctanh(np.clip(values[4:], -0.9, 0.9)) + rng.normal(0, 0.1, values[4:].shape)
        )
        a, b, c = values[4:]
        middle, reach = a * b, 0.95 * np.sqrt((1 - a**2) * (1 - b**2))
        values[6] = np.clip(c, middle - reach, middle + reach)  # or it is no covariance
        return values

    @cached_property
    def _median_scans(self) -> np.ndarray:
        assert self.scans
        return np.nanmedian(self.scans.values[:, :4], axis=0)

    def _spoil(self, rng: np.random.Generator, measured: dict[str, np.ndarray]) -> None:
        """Binaries and blends. Gaia raises their errors with their RUWE, but not by enough."""
        ruwe = good_ruwe(rng, len(measured["pmra"]))
        bad = rng.random(len(ruwe)) < self.bad_share
        ruwe[bad] = 1.1 + rng.lognormal(-0.3, 0.9, bad.sum())
        for name in ("parallax", "pmra", "pmdec"):
            error = measured[f"{name}_error"]
            measured[name][bad] += 2.5 * ruwe[bad] * error[bad] * rng.standard_normal(bad.sum())
            error[bad] *= ruwe[bad]
        measured["ruwe"] = ruwe


def good_ruwe(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.lognormal(0.01, 0.06, n)


def _jittered(rng: np.random.Generator, direction: np.ndarray, sky: SkyMap) -> np.ndarray:
    """(n, 3), moved by a third of a pixel, which blurs the pixels' edges."""
    return direction.T + rng.normal(0, 0.35 / sky.nside, direction.shape[::-1])


def _covering(sky: SkyMap, cones: Sequence[Cone], warn: Warn) -> SkyMap:
    """A map needs values only inside the cones. Stars that are drawn beyond them are dropped."""
    if sky.is_whole:
        return sky
    points = []
    for ra, dec, radius in cones:
        steps = np.linspace(-radius, radius, 201)
        grid = GreatCircle.centred_on(ra, dec).to_sky(
            *np.reshape(np.meshgrid(steps, steps), (2, -1))
        )
        around = unit_vectors(*grid)
        points.append(around[around @ unit_vectors(ra, dec) > np.cos(np.radians(radius))])
    if warning := sky.check_cover(np.concatenate(points), "places tried in the patches"):
        warn(warning)
    return sky.filled()
