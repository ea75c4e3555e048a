"""Fit stream-plus-background mixtures in each patch."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from vmduck.pipeline.stages.arrays import derived_seed, floats, stack
from vmduck.pipeline.stages.footprints import read_footprint
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

if TYPE_CHECKING:
    from vmduck.search.tracks.field import Visibility
    from vmduck.search.tracks.model import Seed
    from vmduck.search.tracks.whole.stars import Stars

_MIN_STARS = 300  # to fit a background
_MIN_PROBABILITY = 0.01
_MAP_CELLS = 100

TRACK_FITS = Table.declare(
    "track_fits",
    "Pieces: stream plus background, fitted within one patch, down to well below the threshold.",
    key=["fit_id"],
    columns="""
        fit_id BIGINT -- The piece
        patch_id BIGINT -- Its patch
        significance DOUBLE -- √(2 ln L), where L is the likelihood ratio
        n_components INTEGER -- Tracks in it: more than 1 if others run beside it, as spurs do
        width DOUBLE -- Gaussian sigma across the track of the main one [deg]
        pm_dispersion DOUBLE -- Its spread in proper motion, beyond the errors [mas/yr]
        parallax DOUBLE -- Its mean parallax, with no zero-point correction [mas]
    """,
)

TRACK_MEMBERS = Table.declare(
    "track_members",
    f"The stars with at least a {_MIN_PROBABILITY:.0%} chance of belonging to each piece.",
    key=["fit_id", "source_id"],
    columns="""
        fit_id BIGINT -- The piece
        source_id BIGINT -- The star
        patch_id BIGINT -- Their patch
        probability DOUBLE -- The chance that it is a member, if the stream is real
    """,
)

TRACK_BACKGROUND = Table.declare(
    "track_background",
    "The smooth background at each of the `track_stars`, without the patch's strong streams.",
    key=["patch_id", "source_id"],
    columns="""
        patch_id BIGINT -- The patch
        source_id BIGINT -- The star
        surface_density FLOAT -- Stars for each covered square degree there
        trait_density FLOAT -- p(G, colour, parallax | position), of those that the patch uses
        pm_density FLOAT -- p(proper motion | all else), for each (mas/yr)²
    """,
)


@python_step(
    TRACK_FITS,
    TRACK_MEMBERS,
    TRACK_BACKGROUND,
    reads={
        "stars": "SELECT * FROM track_stars ORDER BY source_id",
        "starts": """
            SELECT * FROM protoclusters WHERE sigma > $track_seed_sigma ORDER BY protocluster_id
        """,
        "masks": "SELECT * FROM masks",
        "footprint": "SELECT * FROM footprints JOIN patches USING (patch_id, radius)",
    },
    settings=["seed", "track", "fiducial"],
    version=6,
    cost=12,
)
def track_fits(
    run: Run, stars: pa.Table, starts: pa.Table, masks: pa.Table, footprint: pa.Table
) -> list[Columns]:
    if stars.num_rows < _MIN_STARS:
        return [{}, {}, {}]
    from vmduck.search.tracks.patch import find_tracks

    patch_id = footprint["patch_id"][0].as_py()
    own, position, pm = _in_the_patch(stars, footprint)
    selection = _selection(run, own, masks, footprint)
    background = {"patch_id": patch_id, "source_id": own.source_id}

    def field_without(members: np.ndarray, strips: np.ndarray) -> np.ndarray:
        field, densities = _field(run, (own, position, pm), selection, footprint, members, strips)
        background.update(densities)
        return field

    fits = find_tracks(
        field_without,
        stars.num_rows,
        selection,
        _seeds(starts, selection.radius),
        scan_seeds=run.settings["track.scan_seeds"],
        min_score=run.settings["track.min_significance"] ** 2,
        min_speed=run.settings["track.min_pm"],
        threads=run.threads,
    )
    summaries, members = [], []
    for rank, fit in enumerate(fits, start=1):
        ids, main = {"fit_id": patch_id * 10_000 + rank, "patch_id": patch_id}, fit.components[0]
        likely = fit.probability >= _MIN_PROBABILITY
        if not likely.any():
            continue
        source_id = own.source_id[likely]
        members.append(ids | {"source_id": source_id, "probability": fit.probability[likely]})
        summary = {
            "significance": np.sqrt(fit.score),
            "n_components": len(fit.components),
            "width": main.true_width(selection),
            "pm_dispersion": main.dispersion,
            "parallax": np.nan if stars["parallax"].null_count else main.locus.parallax,
        }
        summaries.append(ids | summary)
    return [stack(summaries), stack(members), stack([background])]


def _in_the_patch(rows: pa.Table, patch: pa.Table) -> tuple["Stars", np.ndarray, np.ndarray]:
    """The stars, and their positions and motions in the patch's frame, sorted as a field is."""
    from vmduck.geometry import GreatCircle
    from vmduck.pipeline.stages.star_arrays import as_stars

    frame = GreatCircle.centred_on(patch["ra"][0].as_py(), patch["dec"][0].as_py())
    stars = as_stars(rows).seen_from(frame)
    stars = stars.take(np.argsort(stars.pm1, kind="stable"))
    return stars, np.column_stack([stars.phi1, stars.phi2]), np.column_stack([stars.pm1, stars.pm2])


def _selection(run: Run, stars: "Stars", masks: pa.Table, footprint: pa.Table) -> "Visibility":
    from vmduck.search.tracks.field import Visibility

    cuts = run.section("fiducial")
    radius = cuts["radius"]
    centres = ((np.arange(_MAP_CELLS) + 0.5) * 2 / _MAP_CELLS - 1) * radius
    x, y = np.meshgrid(centres, centres, indexing="ij")
    coverage = read_footprint(footprint).at(x, y) * (np.hypot(x, y) < radius)
    for phi, lam, size in floats(masks, "phi", "lam", "radius"):
        coverage[np.hypot((x - phi) * np.cos(np.radians(lam)), y - lam) < size] = 0
    g, colour = stars.g, stars.colour
    # A catalogue may stop short of the cuts. fmin and fmax pass over a missing feature's NaN.
    blue, red = np.fmax(cuts["min_colour"], colour.min()), np.fmin(cuts["max_colour"], colour.max())
    faintest = round(float(np.fmin(cuts["max_g"], g.max())), 2)
    return Visibility(radius, coverage, faintest, (blue, max(red, blue + 0.01)))


def _seeds(protoclusters: pa.Table, radius: float) -> list["Seed"]:
    from vmduck.search.tracks.model import Seed

    return [
        Seed(np.radians(theta), -rho, -radius, radius, 0.3, pm_phi, pm_lam, 0.7)
        for rho, theta, pm_phi, pm_lam in floats(protoclusters, "rho", "theta", "pm_phi", "pm_lam")
    ]


def _field(
    run: Run,
    placed: tuple["Stars", np.ndarray, np.ndarray],
    selection: "Visibility",
    patch: pa.Table,
    members: np.ndarray,
    strips: np.ndarray,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The array that `search.tracks.field` describes, and its freshly fitted background."""
    from vmduck.scoring.background import fit_background

    seed = derived_seed(run.settings["seed"], patch["patch_id"][0].as_py(), "background")
    stars, position, pm = placed
    keep = np.random.default_rng(seed).random(len(stars)) >= np.minimum(members, 0.99)
    traits = np.column_stack([stars.g, stars.colour, stars.parallax])
    errors = np.sqrt(stars.pm_covariance[:, :2].mean(axis=1))
    # Users cut proper motions along RA and Dec, so those axes suit the flows, except near a pole.
    near_pole = abs(patch["dec"][0].as_py()) + selection.radius > 70
    background = fit_background(
        position,
        pm if near_pole else stars.pm,
        traits[:, ~np.isnan(traits[0])],
        np.maximum(errors, 1e-4) if errors.any() else None,
        keep & ~strips,
        seed=seed,
        threads=run.threads,
        conditions=stars.conditions,
    )
    surface = selection.surface_density(position[:, 0], position[:, 1], keep)
    of_pm, of_traits = np.maximum(np.exp([background.log_pm, background.log_traits]), 1e-12)
    columns = [position, pm, errors**2, traits, stars.parallax_variance, of_pm, of_traits * surface]
    densities = {"surface_density": surface, "trait_density": of_traits, "pm_density": of_pm}
    return np.column_stack(columns), densities
