"""Grow the pieces of all tiles into one fit for each stream."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from vmduck.extinction import COLOUR_EXCESS
from vmduck.pipeline import costs
from vmduck.pipeline.fitted_tables import (
    FITTED_MEMBERS,
    FITTED_PIECES,
    FITTED_STREAMS,
    FITTED_TRACKS,
)
from vmduck.pipeline.stages.arrays import derived_seed, floats, groups, stack
from vmduck.scoring.threads import one_blas_thread
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run

if TYPE_CHECKING:
    from vmduck.search.tracks.whole.assembly import Detection

# A catalogue may stop short of the cuts.
LIMITS = f"""
    SELECT
        patch_id,
        least($fiducial_max_g, max(phot_g_mean_mag)) AS max_g,
        greatest($track_min_colour, min(bp_rp - {COLOUR_EXCESS} * map_ebv)) AS blue,
        least($track_max_colour, max(bp_rp - {COLOUR_EXCESS} * map_ebv)) AS red
    FROM track_stars
    WHERE {{where}}
    GROUP BY patch_id
"""
MASKS = """
    SELECT
        offset_to_ra(phi, lam, patches.ra, patches.dec) AS ra,
        offset_to_dec(phi, lam, patches.dec) AS dec,
        masks.radius
    FROM masks JOIN patches USING (patch_id)
    ORDER BY ALL
"""


@python_step(
    FITTED_STREAMS,
    FITTED_MEMBERS,
    FITTED_TRACKS,
    FITTED_PIECES,
    reads={
        "fits": f"""
            SELECT * FROM track_fits JOIN ({LIMITS.format(where="true")}) USING (patch_id)
            ORDER BY fit_id
        """,
        "members": """
            -- Joined directly, all the searched stars would be held in memory.
            WITH own AS MATERIALIZED (
                FROM searched_stars
                WHERE has_background AND source_id IN (SELECT source_id FROM track_members)
            )
            SELECT fit_id, probability, own.* FROM track_members JOIN own USING (source_id)
            ORDER BY fit_id, source_id
        """,
        "patches": """
            SELECT patch_id, ra, dec, radius FROM patches
            WHERE list_contains($tiles::BIGINT[], patch_id) ORDER BY patch_id
        """,
        "masks": MASKS,
    },
    scans=["stars", "searched_stars", "reddening"],
    settings=[
        "seed",
        "growth",
        "track.min_significance",
        "track.min_pm",
        "track.max_ruwe",
    ],
    per_patch=False,
    version=17,
)
@one_blas_thread()
def fitted_streams(
    run: Run, fits: pa.Table, members: pa.Table, patches: pa.Table, masks: pa.Table
) -> list[Columns]:
    if not fits.num_rows:
        return [{}, {}, {}, {}]
    from vmduck.pipeline.stages.fit_batches import FitBatches
    from vmduck.pipeline.stages.lanes import AllStars, Dust
    from vmduck.pipeline.stages.searched_cells import SearchedStars
    from vmduck.search.tracks.whole.assembly import assemble
    from vmduck.search.tracks.whole.breadth import NARROW, Breadth, with_breadths
    from vmduck.search.tracks.whole.census import Census
    from vmduck.search.tracks.whole.follower import Follower
    from vmduck.search.tracks.whole.members import complete

    growth, floor = run.section("growth"), run.settings["track.min_significance"] ** 2
    searched = SearchedStars.of(run.files["searched_stars"], run.scratch)
    batches = FitBatches(run)
    follower = Follower(searched, growth["max_gap"], run.settings["track.min_pm"], floor)
    pieces, above = as_detections(fits, members), growth["all_stars_above"] ** 2
    traits = [
        (one.score, one.fit.stream.profile.width_deg, costs.crowding_of(one.fit)) for one in pieces
    ]
    scores, piece_widths, crowding = np.reshape(traits, (-1, 3)).T
    of_growth, of_census = costs.of_pieces(scores, piece_widths, crowding, above)
    grow_all = batches.phase(follower, costs.of_growth, of_growth, of_census)
    found = assemble(pieces, grow_all, floor, growth["max_gap"])
    wide = [k for k, one in enumerate(found) if one.fit.stream.profile.width_deg >= NARROW]
    measure = batches.phase(Breadth(searched), costs.of_breadth, 0, of_census)
    widths = dict(zip(wide, measure([(found[k].fit, []) for k in wide]), strict=True))
    found = with_breadths(found, [widths.get(k) for k in range(len(found))])
    found = [with_surroundings(one) for one in found]

    every_star = AllStars(
        run.files["stars"],
        floats(masks, "ra", "dec", "radius"),
        Dust.of(run.files["reddening"], patches),
        run.settings["track.max_ruwe"],
    )
    seed = derived_seed(run.settings["seed"], "census")
    census = Census(every_star, growth["max_gap"], seed, run.threads)
    chosen = [one.fit for one in found if one.score > above and not one.breadth]
    refit_all = batches.phase(census, costs.of_census, sum(map(costs.of_census, chosen)), 0)
    found = complete(found, refit_all, above, floor)
    return fit_tables(
        found, dict(zip(*fits.select(["fit_id", "patch_id"]).to_pydict().values(), strict=True))
    )


def as_detections(fits: pa.Table, members: pa.Table) -> list["Detection"]:
    from vmduck.pipeline.stages.star_arrays import as_stars
    from vmduck.search.tracks.model.fit import from_members
    from vmduck.search.tracks.model.photometry import PhotometryPrior
    from vmduck.search.tracks.model.stream import StreamFit
    from vmduck.search.tracks.whole.assembly import Detection

    pieces, by_id = [], {fit["fit_id"]: fit for fit in fits.to_pylist()}
    for fit_id, rows in groups(members, "fit_id"):
        fit, stars, p = by_id[fit_id], as_stars(rows, rows), rows["probability"].to_numpy()
        if len(stars) >= 3:
            prior = PhotometryPrior.within_cuts(fit["max_g"], (fit["blue"], fit["red"]))
            stream = from_members(stars, p, fit["width"], fit["pm_dispersion"], prior)
            pieces.append(
                Detection(StreamFit(stream, fit["significance"] ** 2, stars, p), (fit_id,))
            )
    return pieces


def with_surroundings(one: "Detection") -> "Detection":
    stars = one.fit.members
    crowding, ebv = np.average([stars.surface_density, stars.ebv], axis=1, weights=one.fit.p)
    return replace(one, surroundings=(float(crowding), float(ebv)))


def fit_tables(
    found: Sequence["Detection"], patch_of: dict[int, int], first_id: int = 1
) -> list[Columns]:
    from vmduck.search.tracks.whole.relations import structures
    from vmduck.search.tracks.whole.summary import describe

    wide = [rank for rank, one in enumerate(found, start=1) if one.breadth]
    firsts: list[int] = []
    if wide:
        firsts = structures([found[rank - 1].fit.stream for rank in wide]).tolist()
    structure_of = {rank: wide[first] for rank, first in zip(wide, firsts, strict=True)}
    streams, members, tracks, owners = [], [], [], dict[int, int]()
    for rank, one in enumerate(found, start=first_id):
        whole, stars, points = describe(one.fit)
        own = {
            "candidate_id": rank,
            "significance": np.sqrt(one.score),
            "n_patches": len({patch_of[fit_id] for fit_id in one.fit_ids}),
            "all_stars": one.fit.stream.photometry.prior.colours is None,
            "structure_id": structure_of.get(rank, np.nan),
            "structure_width": one.breadth or np.nan,
            **dict(zip(("crowding", "track_ebv"), one.surroundings, strict=True)),
        }
        streams.append(own | whole)
        members.append({"candidate_id": rank, "fit_id": one.fit_ids[0], **stars})
        tracks.append({"candidate_id": rank, **points})
        owners = dict.fromkeys(one.fit_ids, rank) | owners  # a split fit goes to the better half
    pieces = [{"fit_id": fit_id, "candidate_id": rank} for fit_id, rank in owners.items()]
    return [stack(table) for table in (streams, members, tracks, pieces)]
