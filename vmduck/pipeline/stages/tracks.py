"""Fit stream-plus-background mixtures in each patch."""

import numpy as np
import pyarrow as pa

from vmduck.pipeline.stages.arrays import stack
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

_MIN_STARS = 300  # to fit a background
_MIN_PROBABILITY = 0.01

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

FAINT_CLUMPS = Table.declare(
    "faint_clumps",
    "Spots of stars that share a motion and a sequence, but are too faint for a mask: dwarfs and "
    "clusters. Track fits count them as background. Patches that overlap may each list one.",
    key=["clump_id"],
    columns="""
        clump_id BIGINT -- The clump
        patch_id BIGINT -- Its patch
        ra DOUBLE -- Right ascension [deg]
        dec DOUBLE -- Declination [deg]
        pmra DOUBLE -- Proper motion in RA, times cos Dec [mas/yr]
        pmdec DOUBLE -- Proper motion in Dec [mas/yr]
        n_stars DOUBLE -- Sum of its stars' probabilities
        significance DOUBLE -- √(2 ln L) of its stars alone. Its false-alarm rate is not known.
    """,
)

# Some stars in the middle of each cluster or dwarf, with the columns of `track_stars`.
_HOSTS = """
    SELECT
        spot_id, spot.phi AS x, spot.lam AS y, star.* EXCLUDE (phi, lam),
        coalesce(ebv, 0) AS map_ebv, NULL::FLOAT AS error_ratio, NULL::FLOAT AS rho_parallax_pmra,
        NULL::FLOAT AS rho_parallax_pmdec, NULL::FLOAT AS rho_pmra_pmdec
    FROM dense_spots AS spot
    JOIN patch_stars AS star ON abs(star.lam - spot.lam) < spot.radius
        AND angular_separation(star.phi, star.lam, spot.phi, spot.lam) < spot.radius / 2
    LEFT JOIN reddening ON cell_phi = floor(spot.phi * $cells_a_degree)
        AND cell_lam = floor(spot.lam * $cells_a_degree)
    WHERE coalesce(phot_g_mean_mag < $fiducial_max_g, true)
        AND angular_separation(spot.phi, spot.lam, 0, 0) < $fiducial_radius + 2
    QUALIFY row_number() OVER (PARTITION BY spot_id ORDER BY hash(source_id), source_id) <= 600
    ORDER BY spot_id, source_id
"""


@python_step(
    TRACK_FITS,
    TRACK_MEMBERS,
    TRACK_BACKGROUND,
    FAINT_CLUMPS,
    reads={
        "hosts": _HOSTS,
        "stars": """
            SELECT * EXCLUDE (patch_id, phi, lam, pm_phi, pm_lam) FROM track_stars
            ORDER BY source_id
        """,
        "starts": """
            SELECT * FROM protoclusters WHERE sigma > $track_seed_sigma ORDER BY protocluster_id
        """,
        "masks": "SELECT * FROM masks",
        "footprint": "SELECT * FROM footprints JOIN patches USING (patch_id, radius)",
    },
    settings=["seed", "track", "fiducial"],
    version=9,
    cost=18,
)
def track_fits(
    run: Run,
    stars: pa.Table,
    starts: pa.Table,
    hosts: pa.Table,
    masks: pa.Table,
    footprint: pa.Table,
) -> list[Columns]:
    if stars.num_rows < _MIN_STARS:
        return [{}, {}, {}, {}]
    from vmduck.pipeline.stages.patch_fields import PatchField, cluster_seeds, frame_of, line_seeds
    from vmduck.search.tracks.clumps import Clump, background_factor
    from vmduck.search.tracks.patch import find_tracks

    patch_id, own = footprint["patch_id"][0].as_py(), PatchField.of(run, stars, masks, footprint)
    background, selection = {"patch_id": patch_id, "source_id": own.source_id}, own.selection

    def field_without(members: np.ndarray, strips: np.ndarray) -> np.ndarray:
        field, densities = own.with_background(run, patch_id, members, strips)
        background.update(densities)
        return field

    fits, clumps = find_tracks(
        field_without,
        stars.num_rows,
        selection,
        line_seeds(starts, selection.radius) + cluster_seeds(hosts, footprint, selection),
        scan_seeds=run.settings["track.scan_seeds"],
        min_score=run.settings["track.min_significance"] ** 2,
        min_speed=run.settings["track.min_pm"],
        threads=run.threads,
        progress=run.progress,
    )
    summaries, members = [], []
    for rank, fit in enumerate(fits, start=1):
        ids, main = {"fit_id": patch_id * 10_000 + rank, "patch_id": patch_id}, fit.components[0]
        probability = fit.probability
        likely = probability >= _MIN_PROBABILITY
        if not likely.any():
            continue
        source_id = own.source_id[likely]
        members.append(ids | {"source_id": source_id, "probability": probability[likely]})
        summary = {
            "significance": np.sqrt(fit.score),
            "n_components": len(fit.components),
            "width": main.true_width(selection),
            "pm_dispersion": main.dispersion,
            "parallax": np.nan if stars["parallax"].null_count else main.locus.parallax,
        }
        summaries.append(ids | summary)
    background["trait_density"] *= background_factor(clumps, *own.measured.T[:2])
    x, y, pm_x, pm_y, n_stars, scores, _ = np.reshape(clumps, (-1, len(Clump._fields))).T
    sky = *frame_of(footprint).to_sky(x, y), *frame_of(footprint).unrotate_pm(x, y, pm_x, pm_y)
    faint = dict(zip(("ra", "dec", "pmra", "pmdec"), sky, strict=True)) | {
        "clump_id": patch_id * 10_000 + 1 + np.arange(len(clumps)),
        "patch_id": np.full(len(clumps), patch_id),
        "n_stars": n_stars,
        "significance": np.sqrt(scores),
    }
    return [stack(summaries), stack(members), stack([background]), faint]
