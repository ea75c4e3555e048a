"""A patch's rows as the arrays that pieces are fitted to."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from vmduck.geometry import GreatCircle
from vmduck.pipeline.stages.arrays import derived_seed, floats, groups
from vmduck.pipeline.stages.footprints import read_footprint
from vmduck.pipeline.stages.star_arrays import as_stars
from vmduck.scoring.strata import Sample, stratified_densities
from vmduck.search.tracks.field import Visibility, sort_key
from vmduck.search.tracks.model import Seed
from vmduck.search.tracks.tails import tail_seeds
from vmduck.warehouse.table import Run

_ALL_TRAINED = 60_000  # stars. A fuller stratum's training sample grows as the root of its size.
_MAP_CELLS = 100
_AT_ONCE = 500_000  # rows, which bounds the memory of a crowded patch


@dataclass(frozen=True)
class PatchField:
    """The stars, sorted as a field is."""

    source_id: np.ndarray
    measured: np.ndarray  # (n, 9) a field's first columns
    sample: Sample  # what the background is learned from
    selection: Visibility

    @classmethod
    def of(cls, run: Run, rows: pa.Table, masks: pa.Table, patch: pa.Table) -> "PatchField":
        starts = range(0, rows.num_rows, _AT_ONCE)
        table = np.vstack([_measured(rows.slice(start, _AT_ONCE), patch) for start in starts])
        order = np.argsort(sort_key(*table.T[:3]), kind="stable")
        table = table.take(order, axis=0)
        selection = _selection(run, table[:, 5], table[:, 6], masks, patch)
        # Users cut proper motions along RA and Dec, so those axes suit the background, except
        # near a pole.
        near_pole = abs(patch["dec"][0].as_py()) + selection.radius > 70
        pm, errors = table[:, 2:4] if near_pole else table[:, 9:11], np.sqrt(table[:, 4])
        sample = Sample(table[:, :2], pm, table[:, 5:8], table[:, 8], errors, table[:, 11:])
        return cls(rows["source_id"].to_numpy()[order], table[:, :9], sample, selection)

    def with_background(
        self, run: Run, patch_id: int, members: np.ndarray, strips: np.ndarray
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The array that `search.tracks.field` describes, and its freshly fitted background."""
        rng = np.random.default_rng(derived_seed(run.settings["seed"], patch_id, "background"))
        keep = rng.random(len(members)) >= np.minimum(members, 0.99)
        x, y, pm_x = self.measured.T[:3]
        surface = self.selection.surface_density(x, y, keep)
        of_pm, of_traits = stratified_densities(
            self.sample,
            keep & ~strips,
            lambda weights: self.selection.surface_density(x, y, keep * weights) / surface,
            rng,
            n_trained=lambda n: np.sqrt(_ALL_TRAINED * n),
            threads=run.threads,
        )
        rest = np.array([of_pm, of_traits * surface, sort_key(x, y, pm_x)], np.float32)
        densities = {"surface_density": surface, "trait_density": of_traits, "pm_density": of_pm}
        return np.hstack([self.measured, rest.T]), densities


def line_seeds(protoclusters: pa.Table, radius: float) -> list[Seed]:
    return [
        Seed(np.radians(theta), -rho, -radius, radius, 0.3, pm_phi, pm_lam, 0.7)
        for rho, theta, pm_phi, pm_lam in floats(protoclusters, "rho", "theta", "pm_phi", "pm_lam")
    ]


def cluster_seeds(hosts: pa.Table, patch: pa.Table, selection: Visibility) -> list[Seed]:
    """`hosts` has some stars of each spot."""
    seeds = []
    for _, rows in groups(hosts, "spot_id"):
        x, y = floats(rows, "x", "y")[0]
        seeds += tail_seeds(x, y, _measured(rows, patch)[:, :9], selection)
    return seeds


def frame_of(patch: pa.Table) -> GreatCircle:
    return GreatCircle.centred_on(patch["ra"][0].as_py(), patch["dec"][0].as_py())


def _measured(rows: pa.Table, patch: pa.Table) -> np.ndarray:
    """A field's first columns; the motion in RA and Dec; and the conditions."""
    stars = as_stars(rows).seen_from(frame_of(patch))
    variance = stars.pm_covariance[:, :2].mean(axis=1)
    columns = [stars.phi1, stars.phi2, stars.pm1, stars.pm2, variance, stars.g, stars.colour]
    columns += [stars.parallax, stars.parallax_variance, stars.pm, stars.conditions]
    return np.column_stack(columns).astype(np.float32)


def _selection(
    run: Run, g: np.ndarray, colour: np.ndarray, masks: pa.Table, footprint: pa.Table
) -> Visibility:
    cuts = run.section("fiducial") | run.section("track")
    radius = cuts["radius"]
    centres = ((np.arange(_MAP_CELLS) + 0.5) * 2 / _MAP_CELLS - 1) * radius
    x, y = np.meshgrid(centres, centres, indexing="ij")
    coverage = read_footprint(footprint).at(x, y) * (np.hypot(x, y) < radius)
    for phi, lam, size in floats(masks, "phi", "lam", "radius"):
        coverage[np.hypot((x - phi) * np.cos(np.radians(lam)), y - lam) < size] = 0
    # A catalogue may stop short of the cuts. fmin and fmax pass over a missing feature's NaN.
    blue = float(np.fmax(cuts["min_colour"], colour.min()))
    red = float(np.fmin(cuts["max_colour"], colour.max()))
    faintest = round(float(np.fmin(cuts["max_g"], g.max())), 2)
    return Visibility(radius, coverage, faintest, (blue, max(red, blue + 0.01)))
