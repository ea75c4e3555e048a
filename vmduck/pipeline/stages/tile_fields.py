"""A tile's rows as the arrays that pieces are fitted to."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from vmduck.geometry import GreatCircle, to_radec, unit_vectors
from vmduck.pipeline.covering import middle
from vmduck.pipeline.stages.arrays import derived_seed, floats
from vmduck.pipeline.stages.footprints import read_footprint
from vmduck.pipeline.stages.star_arrays import as_stars, directions
from vmduck.pipeline.tiles import Tile
from vmduck.scoring.strata import Sample, stratified_densities
from vmduck.search.tracks.pieces.field import Visibility, sort_key
from vmduck.search.tracks.pieces.track import Seed
from vmduck.warehouse.table import Run

_ALL_TRAINED = 60_000  # stars. A fuller stratum's training sample grows as the root of its size.
_MAP_CELLS = 100
_AT_ONCE = 500_000  # rows, which bounds the memory of a crowded patch
_OUTLINE_STARS = 20_000  # that show where a tile's middle is


@dataclass(frozen=True)
class TileField:
    """The stars of a tile and its margin, sorted as a field is, in a disc about their middle."""

    frame: GreatCircle
    patch_frame: GreatCircle  # in which the patch's tables give φ and λ
    rows: np.ndarray  # of the table that it was made from
    measured: np.ndarray  # (n, 9) a field's first columns
    sample: Sample  # what the background is learned from
    selection: Visibility

    @classmethod
    def of(cls, run: Run, rows: pa.Table, masks: pa.Table, patch: pa.Table) -> "TileField":
        tile = Tile.of(run.settings)
        patch_frame = GreatCircle.centred_on(patch["ra"][0].as_py(), patch["dec"][0].as_py())
        frame, radius = _disc_around(directions(rows), patch_frame, tile.disc_radius_deg)
        starts = range(0, rows.num_rows, _AT_ONCE)
        table = np.vstack([_measured(rows.slice(start, _AT_ONCE), frame) for start in starts])
        order = np.argsort(sort_key(*table.T[:3]), kind="stable")
        table = table.take(order, axis=0)

        centres = ((np.arange(_MAP_CELLS) + 0.5) * 2 / _MAP_CELLS - 1) * radius
        x, y = np.meshgrid(centres, centres, indexing="ij")
        sky = frame.to_sky(x, y)
        coverage = _unmasked(*patch_frame.to_stream(*sky), masks, patch)
        coverage *= tile.holds(unit_vectors(*sky)) & (np.hypot(x, y) < radius)
        selection = Visibility(radius, coverage, *_photometric_limits(run, *table.T[5:7]))
        # Users cut proper motions along RA and Dec, so those axes suit the background, except
        # near a pole.
        near_pole = abs(frame.origin[1]) + radius > 70
        pm, errors = table[:, 2:4] if near_pole else table[:, 9:11], np.sqrt(table[:, 4])
        sample = Sample(table[:, :2], pm, table[:, 5:8], table[:, 8], errors, table[:, 11:])
        return cls(frame, patch_frame, order, table[:, :9], sample, selection)

    def with_background(
        self, run: Run, patch_id: int, strips: np.ndarray
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The array that `pieces.field` describes, with a background learned outside `strips`."""
        rng = np.random.default_rng(derived_seed(run.settings["seed"], patch_id, "background"))
        x, y, pm_x = self.measured.T[:3]
        surface = self.selection.surface_density(x, y, np.ones(len(x)))
        of_pm, of_traits = stratified_densities(
            self.sample,
            ~strips,
            lambda weights: self.selection.surface_density(x, y, weights) / surface,
            rng,
            n_trained=lambda n: np.sqrt(_ALL_TRAINED * n),
            threads=run.threads,
        )
        rest = np.array([of_pm, of_traits * surface, sort_key(x, y, pm_x)], np.float32)
        densities = {"surface_density": surface, "trait_density": of_traits, "pm_density": of_pm}
        return np.hstack([self.measured, rest.T]), densities

    def discs(self, radius_deg: float) -> float:
        """Its covered area, over that of a disc."""
        area = self.selection.coverage.mean() * (2 * self.selection.radius) ** 2
        return float(area / (np.pi * radius_deg**2))

    def line_seeds(self, protoclusters: pa.Table) -> list[Seed]:
        seeds, radius = [], self.selection.radius
        for rho, theta, *pm in floats(protoclusters, "rho", "theta", "pm_phi", "pm_lam"):
            # The line's nearest point to the patch's centre, and one a degree along it.
            phi_lam = (np.array([0, 1]) - 1j * rho) * np.exp(1j * np.radians(theta))
            ra, dec = self.patch_frame.to_sky(phi_lam.real, phi_lam.imag)
            x, y = self.frame.to_stream(ra, dec)
            angle = np.arctan2(y[1] - y[0], x[1] - x[0])
            offset = y[0] * np.cos(angle) - x[0] * np.sin(angle)
            pm = self.patch_frame.unrotate_pm(phi_lam[0].real, phi_lam[0].imag, *pm)
            pm_x, pm_y = map(float, self.frame.rotate_pm(ra[0], dec[0], *pm))
            seeds.append(Seed(angle, offset, -radius, radius, 0.3, pm_x, pm_y, 0.7))
        return seeds


def _disc_around(stars: np.ndarray, patch: GreatCircle, least: float) -> tuple[GreatCircle, float]:
    """The patch's fiducial disc, of the radius `least`, or a larger one if the stars need it."""
    if (stars @ patch.matrix[0]).min() > np.cos(np.radians(least)):
        return patch, least
    frame = GreatCircle.centred_on(
        *map(float, to_radec(middle(stars[:: len(stars) // _OUTLINE_STARS + 1])))
    )
    farthest = np.degrees(np.arccos(min((stars @ frame.matrix[0]).min(), 1)))
    return frame, max(round(float(farthest) + 0.1, 1), least)


def _measured(rows: pa.Table, frame: GreatCircle) -> np.ndarray:
    """A field's first columns; the motion in RA and Dec; and the conditions."""
    stars = as_stars(rows).seen_from(frame)
    variance = stars.pm_covariance[:, :2].mean(axis=1)
    columns = [stars.phi1, stars.phi2, stars.pm1, stars.pm2, variance, stars.g, stars.colour]
    columns += [stars.parallax, stars.parallax_variance, stars.pm, stars.conditions]
    return np.column_stack(columns).astype(np.float32)


def _unmasked(phi: np.ndarray, lam: np.ndarray, masks: pa.Table, footprint: pa.Table) -> np.ndarray:
    """The covered share of the sky at these places in the patch."""
    coverage = read_footprint(footprint).at(phi, lam)
    for x, y, size in floats(masks, "phi", "lam", "radius"):
        coverage[np.hypot((phi - x) * np.cos(np.radians(y)), lam - y) < size] = 0
    return coverage


def _photometric_limits(
    run: Run, g: np.ndarray, colour: np.ndarray
) -> tuple[float, tuple[float, float]]:
    """The faintest G, and the bluest and reddest colour. A catalogue may stop short of the cuts."""
    # fmin and fmax pass over a missing feature's NaN.
    blue = float(np.fmax(run.settings["track.min_colour"], colour.min()))
    red = float(np.fmin(run.settings["track.max_colour"], colour.max()))
    faintest = round(float(np.fmin(run.settings["fiducial.max_g"], g.max())), 2)
    return faintest, (blue, max(red, blue + 0.01))
