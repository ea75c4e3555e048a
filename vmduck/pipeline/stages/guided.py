"""Search again from the weak blind fits, with an orbit and an old population as priors."""

import hashlib
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from vmduck.pipeline import costs
from vmduck.pipeline.fitted_tables import GUIDED_MEMBERS, GUIDED_STREAMS, GUIDED_TRACKS
from vmduck.pipeline.stages.candidates import LIMITS, as_detections, fit_tables, with_surroundings
from vmduck.scoring.threads import one_blas_thread
from vmduck.settings.resources import POPULATION_FILE
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run

if TYPE_CHECKING:
    from vmduck.pipeline.stages.searched_cells import SearchedStars
    from vmduck.search.tracks.guided.novelty import Claims
    from vmduck.search.tracks.model.stars import Lane, Stars

# The blind fits and the seeds. `fit_id` numbers them here, and `origin` is their piece or seed.
_STARTS = f"""
    WITH starts AS (
        SELECT
            candidate_id AS fit_id, origin, patch_id, fit.significance, fit.width,
            fit.pm_dispersion, structure_width, fit.significance > threshold AS listed
        FROM fitted_streams AS fit
        JOIN false_alarms USING (candidate_id)
        JOIN (SELECT candidate_id, min(fit_id) AS origin FROM fitted_members GROUP BY ALL)
            USING (candidate_id)
        JOIN track_fits ON track_fits.fit_id = origin
        UNION ALL
        SELECT DISTINCT -fit_id, fit_id, patch_id, 0, 0.3, NULL::DOUBLE, NULL::DOUBLE, false
        FROM orbit_seeds
    )
    SELECT * FROM starts JOIN ({LIMITS.format(where="$guided_search")}) USING (patch_id)
    ORDER BY fit_id
"""
_MEMBERS = """
    WITH members AS (
        SELECT candidate_id AS fit_id, source_id, probability FROM fitted_members
        UNION ALL
        SELECT -fit_id, source_id, probability FROM orbit_seeds
    ),
    own AS MATERIALIZED (
        FROM searched_stars
        WHERE $guided_search AND has_background AND source_id IN (SELECT source_id FROM members)
    )
    SELECT fit_id, probability, own.* FROM members JOIN own USING (source_id)
    ORDER BY fit_id, source_id
"""


@python_step(
    GUIDED_STREAMS,
    GUIDED_MEMBERS,
    GUIDED_TRACKS,
    reads={"fits": _STARTS, "members": _MEMBERS},
    scans=["searched_stars"],
    settings=[
        "guided",
        "orbit.potential",
        "growth.max_gap",
        "track.min_significance",
        "track.min_pm",
    ],
    data=[POPULATION_FILE],
    per_patch=False,
    version=2,
)
@one_blas_thread()
def guided_streams(run: Run, fits: pa.Table, members: pa.Table) -> list[Columns]:
    if not fits.num_rows:
        return [{}, {}, {}]
    from vmduck.dynamics.fitting import sightings_in
    from vmduck.pipeline.stages.fit_batches import FitBatches
    from vmduck.pipeline.stages.searched_cells import SearchedStars
    from vmduck.search.tracks.guided.follower import GuidedFollower
    from vmduck.search.tracks.guided.novelty import Claims, novel
    from vmduck.search.tracks.whole.assembly import assemble
    from vmduck.search.tracks.whole.breadth import NARROW, Breadth
    from vmduck.search.tracks.whole.members import shared_out

    settings, rows = run.settings, {row["fit_id"]: row for row in fits.to_pylist()}
    blind, starts = [], []
    for one in as_detections(fits, members):
        row = rows[one.fit_ids[0]]
        if row["listed"]:
            blind.append(replace(one, breadth=row["structure_width"]))
        elif not row["structure_width"]:
            starts.append(replace(one, fit_ids=(row["origin"],)))
    claims = Claims.of([one.fit for one in blind])
    read = _Unclaimed(SearchedStars.of(run.files["searched_stars"], run.scratch), claims)
    max_gap, floor = settings["growth.max_gap"], settings["track.min_significance"] ** 2
    potential, batches = settings["orbit.potential"], FitBatches(run)
    follower = GuidedFollower(
        read, max_gap, settings["track.min_pm"], potential, partial(sightings_in, potential)
    )
    expected = sum(costs.of_guided_growth(one.fit) for one in starts)
    grow_all = batches.phase(follower, costs.of_guided_growth, expected, 0)
    found = novel(assemble(starts, grow_all, floor, max_gap), blind, max_gap)
    wide = [k for k, one in enumerate(found) if one.fit.stream.profile.width_deg >= NARROW]
    measure = batches.phase(Breadth(read), costs.of_breadth, 0, 0)
    widths = dict(zip(wide, measure([(found[k].fit, []) for k in wide]), strict=True))
    found = [with_surroundings(one) for k, one in enumerate(found) if not widths.get(k)]
    patch_of = {row["origin"]: row["patch_id"] for row in rows.values()}
    return fit_tables(shared_out(found, claims.left), patch_of, first_id=max(0, *rows) + 1)[:3]


@dataclass(frozen=True)
class _Unclaimed:
    """The searched stars of a lane, with the blind rows in their background."""

    stars: "SearchedStars"
    claims: "Claims"

    def __call__(self, lane: "Lane") -> "Stars":
        return self.claims.added_to_background(self.stars(lane))

    def sources(self, lane: "Lane") -> list[str]:
        rows = lane.holds(self.claims.direction)
        claimed = np.r_[self.claims.source_id[rows], self.claims.p[rows].view(np.int64)]
        return [*self.stars.sources(lane), hashlib.sha256(claimed.tobytes()).hexdigest()[:16]]
