"""Say why the atlas missed a stream, by fitting again from its true members."""

from functools import partial

import numpy as np
import pyarrow.parquet as pq
from atlas_skies import known_members

import vmduck
from vmduck.cli.output import print_rows
from vmduck.dynamics.fitting import sightings_in
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.noise import default_noise, default_threshold
from vmduck.pipeline.stages.searched_cells import SearchedStars
from vmduck.pipeline.stages.star_arrays import as_stars
from vmduck.search.tracks.guided.follower import GuidedFollower
from vmduck.search.tracks.model.fit import from_members, maximised
from vmduck.search.tracks.model.photometry import PhotometryPrior
from vmduck.search.tracks.model.significance import score
from vmduck.search.tracks.model.stream import StreamFit
from vmduck.search.tracks.whole.follower import Follower
from vmduck.settings.sections import Settings
from vmduck.warehouse.table import File

_FEWEST, _FLANK = 6, 3.0
_LISTED = """
    SELECT count(*)
    FROM stars JOIN truth USING (source_id), patches
    WHERE name = ? AND angular_separation(stars.ra, stars.dec, patches.ra, patches.dec) < 10
"""
_SEARCHED = "SELECT track_stars.* FROM track_stars JOIN truth USING (source_id) WHERE name = ?"


def true_fits(job):
    """The members in the patch and among the searched stars. Then the significance of the true
    track, and of a fit that starts there, with the threshold that would be its own."""
    folder, name = job
    usual, read = Settings(), searched_stars(folder)
    listed, searched = _members(folder, name)
    if len(searched) < _FEWEST:
        return listed, len(searched), 0.0, 0.0, default_threshold()
    true = _true(searched)
    fits = Follower(read, usual.growth.max_gap, 0.0, usual.track.min_significance**2)((true, []))
    scores = [_score(true, read(true.stream.lane(_FLANK, 0))), max([0, *(f.score for f in fits)])]
    stream = true.stream
    conditions = [
        np.nan,
        np.nan,
        stream.profile.width_deg,
        stream.motion.scale_masyr - 3,
        stream.motion.dispersion_masyr[0] / stream.motion.scale_masyr,
    ]
    (threshold,) = default_noise().thresholds(usual.candidate.false_per_patch, conditions)
    return listed, len(searched), *np.sqrt(np.maximum(scores, 0)).round(1).tolist(), threshold


def true_guided_fit(folder, name):
    """The significance of a guided fit that starts from the true members."""
    usual, (_, searched) = Settings(), _members(folder, name)
    if len(searched) < _FEWEST:
        return 0.0
    orbits = usual.orbit.potential, partial(sightings_in, usual.orbit.potential)
    follow = GuidedFollower(
        searched_stars(folder), usual.growth.max_gap, usual.track.min_pm, *orbits
    )
    return max([0, *(fit.score for fit in follow((_true(searched), [])))]) ** 0.5


def _members(folder, name):
    with vmduck.connect(folder) as con:
        con.from_arrow(pq.read_table(folder / "truth.parquet")).create("truth")
        ((listed,),) = con.sql(_LISTED, params=[name]).fetchall()
        return listed, as_stars(con.sql(_SEARCHED, params=[name]).to_arrow_table())


def _true(stars):
    usual, p = Settings(), np.ones(len(stars))
    colours = usual.track.min_colour, usual.track.max_colour
    limits = PhotometryPrior.within_cuts(usual.fiducial.max_g, colours)
    stream = from_members(stars, p, 0.5, 0.2, limits)
    framed = stars.seen_from(stream.frame)
    for _ in range(6):
        stream = maximised(stream, framed, stream.terms(framed), p)
    return StreamFit(stream, 0.0, stars, 0.9 * p)


def _score(true, stars):
    return score(true.stream, stars.seen_from(true.stream.frame))


def searched_stars(folder):
    parts = open_snapshot(folder).parts["searched_stars"].items()
    return SearchedStars.of({k: File(str(folder / p.file), p.meta) for k, p in parts if p.rows})


def missed(folders, results):
    """Each stream that no candidate recovers, with the patch that holds the most of it."""
    found = {row["owner"] for result in results for row in result["rows"] if row["is_candidate"]}
    held = {}
    for folder in folders:
        names = pq.read_table(folder / "truth.parquet")["name"].value_counts().to_pylist()
        for name, n in sorted((each["values"], each["counts"]) for each in names):
            if name in known_members().keys() - found:
                held[name] = max(held.get(name, (0,)), (n, folder))
    return [(folder, name) for name, (_, folder) in sorted(held.items())]


def report_misses(jobs, fits, results):
    rows = []
    for (folder, name), (listed, searched, true, refitted, threshold) in zip(
        jobs, fits, strict=True
    ):
        own = [r for result in results for r in result["rows"] if r["owner"] == name]
        blind = round(max([row["significance"] for row in own] + [0]), 1)
        causes = {
            "outside the patches": listed < _FEWEST,
            "seeding": refitted > threshold,
            "model": true > threshold,
            "too little evidence": True,
        }
        cause = next(cause for cause, holds in causes.items() if holds)
        rows.append((name, folder.name, listed, searched, blind, true, refitted, threshold, cause))
    columns = ["missed", "patch", "listed", "searched", "blind", "true", "refitted", "threshold"]
    print_rows([*columns, "cause"], sorted(rows, key=lambda row: row[-1]))
