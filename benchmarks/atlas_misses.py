"""Say why the atlas missed a stream, by fitting again from its true members."""

from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
from atlas_skies import known_members

import vmduck
from vmduck.cli.output import print_rows
from vmduck.extinction import COLOUR_EXCESS
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.noise import default_threshold
from vmduck.pipeline.stages.arrays import floats
from vmduck.pipeline.stages.candidates import MASKS
from vmduck.pipeline.stages.lanes import AllStars, Dust, SearchedStars, forget_patches
from vmduck.pipeline.stages.star_arrays import as_stars
from vmduck.search.tracks.whole.following import Follower
from vmduck.search.tracks.whole.refining import from_members, maximised
from vmduck.search.tracks.whole.sequence import Limits
from vmduck.search.tracks.whole.significance import score
from vmduck.search.tracks.whole.stream import Grown
from vmduck.search.tracks.whole.surroundings import with_background
from vmduck.settings.sections import Settings
from vmduck.warehouse.table import File

_FEWEST, _FLANK = 6, 3.0
_LISTED = """
    SELECT
        source_id, stars.ra, stars.dec, pmra, pmdec, parallax, parallax_error, phot_g_mean_mag,
        bp_rp, 0.0::DOUBLE AS map_ebv, pmra_error AS pm_error, 1.0::DOUBLE AS error_ratio,
        NULL::DOUBLE AS rho_parallax_pmra, NULL::DOUBLE AS rho_parallax_pmdec,
        NULL::DOUBLE AS rho_pmra_pmdec
    FROM stars JOIN truth USING (source_id), patches
    WHERE name = ? AND angular_separation(stars.ra, stars.dec, patches.ra, patches.dec) < 10
    ORDER BY source_id
"""
_SEARCHED = "SELECT track_stars.* FROM track_stars JOIN truth USING (source_id) WHERE name = ?"


def true_fits(job):
    """The members in the patch and among the searched stars. Then the significance of the true
    track, of a fit that starts there, and of the true track among stars of every kind."""
    folder, name = job
    usual, files = Settings(), patch_files(folder)
    with vmduck.connect(folder) as con:
        con.from_arrow(pq.read_table(folder / "truth.parquet")).create("truth")
        patches, masks = con.table("patches").to_arrow_table(), con.sql(MASKS).to_arrow_table()
        listed, searched = (
            as_stars(con.sql(query, params=[name]).to_arrow_table())
            for query in (_LISTED, _SEARCHED)
        )
    cuts, gap, ruwe = usual.fiducial, usual.growth.max_gap, usual.track.max_ruwe
    limits = Limits.within_cuts(cuts.max_g, (cuts.min_colour, cuts.max_colour))
    dust, discs = Dust.of(files["reddening"], patches), floats(masks, "ra", "dec", "radius")
    in_cuts = SearchedStars.of(files, patches, cuts.radius)
    scores = np.zeros(3)
    if len(searched) >= _FEWEST:
        true = _true(searched, limits)
        scores[0] = _score(true, in_cuts(true.stream.lane(_FLANK, 0)))
        scores[1] = max([fit.score for fit in Follower(in_cuts, gap, 0.0)((true, []))], default=0)
    if len(listed) >= _FEWEST:
        listed = replace(listed, ebv=dust.at(listed.direction))
        listed = replace(listed, colour=listed.colour - COLOUR_EXCESS * listed.ebv)
        stream, read = _true(listed, limits).stream, AllStars(files["stars"], discs, dust, ruwe)
        parallax = stream.sequence.parallax
        stars = read(stream.lane(_FLANK, 0), parallax, 1.5 * parallax + 0.1)
        true = _true(listed, Limits.like(stars.g))
        scores[2] = _score(true, with_background(stars, true, [], seed=0, threads=1))
    forget_patches()
    return len(listed), len(searched), *np.sqrt(np.maximum(scores, 0)).round(1).tolist()


def _true(stars, limits):
    p = np.ones(len(stars))
    stream = from_members(stars, p, 0.5, 0.2, limits)
    ribbon = stars.seen_from(stream.frame)
    for _ in range(6):
        stream = maximised(stream, ribbon, stream.terms(ribbon), p)
    return Grown(stream, 0.0, stars, 0.9 * p)


def _score(true, stars):
    return score(true.stream, stars.seen_from(true.stream.frame))


def patch_files(folder):
    snapshot = open_snapshot(folder)
    parts = {"stars": {part.checksum: part for part in snapshot.parts_of("stars")}}
    (patch,) = snapshot.manifest.patches
    parts |= {table: {patch: part} for table, part in snapshot.workspace.parts(patch).items()}
    return {
        table: {k: File(str(folder / p.file), p.meta) for k, p in own.items() if p.file and p.rows}
        for table, own in parts.items()
    }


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
    rows, threshold = [], default_threshold()
    for (folder, name), (listed, searched, true, refitted, of_all) in zip(jobs, fits, strict=True):
        own = [r for result in results for r in result["rows"] if r["owner"] == name]
        blind = round(max([row["significance"] for row in own] + [0]), 1)
        causes = {
            "outside the patches": listed < _FEWEST,
            "seeding": refitted > threshold,
            "model": true > threshold,
            "the cuts": of_all > threshold,
            "too little evidence": True,
        }
        cause = next(cause for cause, holds in causes.items() if holds)
        rows.append((name, folder.name, listed, searched, blind, true, refitted, of_all, cause))
    columns = ["missed", "patch", "listed", "searched", "blind", "true", "refitted", "all_stars"]
    print_rows([*columns, "cause"], sorted(rows, key=lambda row: row[-1]))
