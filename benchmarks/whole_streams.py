"""Whole streams on simulated skies: their members, their neighbours, and the gain from length.

    python benchmarks/whole_streams.py [members] [pairs] [lengths] [--seed N] [--keep DIR]

The default seed was not used for tuning. ANODE is switched off to save time, so the scan alone
gives the seeds. Truth is read only after each search.
"""

import argparse
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow as pa
from common import scratch, show
from recovery import half_point
from skies import QUIET, icrs
from wide_skies import LENGTHS, SCAN_ONLY, sky_of_length

import vmduck
from vmduck.cli.output import print_rows
from vmduck.experiments.injection.recovery import FIT_STARS, best_matches, match_truth
from vmduck.geometry import to_radec
from vmduck.mock import frames
from vmduck.mock.sky import mock_sky
from vmduck.mock.stream import random_stream
from vmduck.pipeline.noise import disc_shares

PLACES = [(230, 64)]  # (l, b) of the skies for lengths

# Each true stream with the candidate that holds most of it.
BEST = """
    CREATE TABLE best AS
    SELECT name, candidate_id FROM candidate_members JOIN truth USING (source_id)
    GROUP BY name, candidate_id
    QUALIFY row_number() OVER (PARTITION BY name ORDER BY sum(probability) DESC) = 1;

    CREATE TABLE weighed AS
    SELECT best.name, probability, g_mag, colour, source_id,
        coalesce(truth.name = best.name, false) AS is_member
    FROM best JOIN candidate_members USING (candidate_id) LEFT JOIN truth USING (source_id);

    CREATE TABLE found AS
    SELECT name, candidate_id,
        (SELECT avg(is_member::INTEGER) FROM weighed w WHERE w.name = t.name AND probability > 0.5)
            AS purity,
        avg(coalesce(probability > 0.5, false)::INTEGER) AS completeness,
        avg(coalesce(probability > 0.5, false)::INTEGER) FILTER (phot_g_mean_mag < 17) AS bright
    FROM truth AS t JOIN stars USING (source_id)
    LEFT JOIN best USING (name) LEFT JOIN weighed USING (name, source_id)
    GROUP BY name, candidate_id
"""
CALIBRATION = """
    SELECT {kind} AS kind, count(*) AS stars, round(sum(probability)) AS expected,
        countif(is_member) AS members,
        round(sum(probability) FILTER (probability < 0.8)) AS expected_below_08,
        countif(is_member AND probability < 0.8) AS members_below_08
    FROM weighed GROUP BY 1 ORDER BY 1
"""
KINDS = (
    "'G ' || CASE WHEN g_mag < 17 THEN '0-17' WHEN g_mag < 19 THEN '17-19' "
    "WHEN g_mag < 20.2 THEN '19-20.2' ELSE '20.2-' END",
    "'BP-RP ' || CASE WHEN colour < 0.5 THEN '-0.5' WHEN colour < 1 THEN '0.5-1' "
    "WHEN colour < 1.3 THEN '1-1.3' ELSE '1.3-' END",
    "'p ' || floor(probability * 5) / 5",
)


def searched(folder, centres, streams, seed):
    """A connection to the search of these streams, with the tables of BEST."""
    sky = mock_sky([(*c, 15.0) for c in centres], seed=seed, streams=streams)
    if not (folder / "manifest.json").exists():
        vmduck.ingest(folder, sky.stars)
    vmduck.build(folder, patches=centres, settings=SCAN_ONLY)
    con = vmduck.connect(folder)
    con.from_arrow(sky.truth).create("truth")
    con.execute(BEST)
    return con


def nearby_streams(seed):
    rng, centres = np.random.default_rng(seed), [icrs(*place) for place in QUIET[:3]]
    shape = {"width": 0.2, "distance": 5, "length": 24, "n_stars": 20 * 24}
    return centres, [
        random_stream(rng, *centre, name=f"{k}{letter}", **shape)
        for k, centre in enumerate(centres)
        for letter in "abcd"
    ]


def members(root, seed):
    """Streams at 5 kpc, 0.2° wide, with 20 stars a degree brighter than G = 20.2."""
    seed += 1000
    centres, streams = nearby_streams(seed)
    con = searched(root / f"members{seed}", centres, streams, seed)
    show(
        con,
        """SELECT name, round(sqrt(pmra ** 2 + pmdec ** 2), 1) AS speed, purity,
            completeness, bright
        FROM found LEFT JOIN candidates USING (candidate_id)
        UNION ALL SELECT 'median', NULL, median(purity), median(completeness), median(bright)
        FROM found ORDER BY name""",
    )
    show(con, " UNION ALL ".join(f"({CALIBRATION.format(kind=kind)})" for kind in KINDS))
    print_errors(con, streams)


def print_errors(con, streams):
    """Misses over stated uncertainties, whose RMS should be near 1."""
    query = """SELECT name, width, width_uncertainty, abs(distance_gradient),
        distance_gradient_uncertainty FROM best JOIN candidates USING (candidate_id)"""
    true, pulls = {stream.name: stream for stream in streams}, []
    for name, width, width_error, gradient, gradient_error in con.sql(query).fetchall():
        s = true[name]
        near, far = (s.distance + side * s.distance_gradient * s.length / 2 for side in (-1, 1))
        slope = abs(5 * np.log10(far / near)) / s.length
        pulls.append([(width - s.width) / width_error, (gradient - slope) / gradient_error])
    width, gradient = np.sqrt(np.mean(np.square(pulls), axis=0))
    print(f"RMS of miss over uncertainty: width {width:.1f}, distance gradient {gradient:.1f}")


def paired_streams(seed):
    rng, centres = np.random.default_rng(seed), [icrs(*place) for place in QUIET[3:5]]
    streams = []
    for centre, n in zip(centres, (400, 200), strict=True):
        shape = {"width": 0.2, "distance": 8, "length": 26, "n_stars": n, "within": 2}
        one, other = (
            random_stream(rng, *centre, name=f"{kind}{n}", **shape)
            for kind in ("parallel", "crossing")
        )
        ra, dec = map(float, to_radec(frames.offset(one.ra, one.dec, 2.0, one.angle + 90)))
        streams += [
            one,
            replace(one, name=f"parallel{n}b", ra=ra, dec=dec),
            other,
            replace(other, name=f"crossing{n}b", angle=(other.angle + 30) % 360),
        ]
    return centres, streams


def pairs(root, seed):
    """Pairs with one distance, sequence and proper motion: 2° apart, or crossing at 30°."""
    seed += 3000
    con = searched(root / f"pairs{seed}", *paired_streams(seed), seed)
    show(
        con,
        """SELECT name, candidate_id, length, width, purity, completeness
        FROM found LEFT JOIN candidates USING (candidate_id) ORDER BY name""",
    )
    show(con, "SELECT count(*) AS candidates FROM candidates")


def lengths(root, seed):
    """The density at which half are recovered, for 20° and 60° streams on the same orbits."""
    found, false, n_discs = [], [], 0
    for length, (k, place) in product(LENGTHS, enumerate(PLACES)):
        # Members of every kind change no significance, so they are left out.
        quick = {"growth.all_stars_above": 1000}
        folder, truth = sky_of_length(length, seed + k, *place).search(root, settings=quick)
        con = vmduck.connect(folder)
        found += match_truth(con, truth).by_name.items()
        n = disc_shares(con.table("patches").to_arrow_table(), 10.0).sum()
        expected = dict(con.sql("SELECT candidate_id, expected_false FROM false_alarms").fetchall())
        labels = truth.append_column("searchable", pa.array([True] * len(truth)))
        false += [expected[fit] / n for fit in best_matches(con, FIT_STARS, labels)[1]]
        n_discs += n
    rows = []
    for length in LENGTHS:
        own = [(name.split("/"), r.candidate) for name, r in found if name.startswith(f"{length}/")]
        recovered = [bool(match and match.recovered) for _, match in own]
        half = half_point(np.array([int(n) for (_, n, _), _ in own]) / length, recovered)
        rows.append((length, len(own), sum(recovered), half))
    print_rows(["length", "injected", "recovered", "half_at"], rows)
    print(f"Ratio: {rows[1][-1] / rows[0][-1]:.2f}. False fits in {n_discs:.1f} fiducial discs:")
    rows = [
        (x, round(x * n_discs, 1), sum(rate < x for rate in false)) for x in (3, 1, 0.3, 0.1, 0.005)
    ]
    print_rows(["false_per_patch", "predicted", "seen"], rows)


if __name__ == "__main__":
    cases = {case.__name__: case for case in (members, pairs, lengths)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(cases))
    parser.add_argument("--seed", type=int, default=41000)
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    args = parser.parse_args()
    with scratch(args.keep) as root:
        for name in args.cases:
            print(f"\n== {name}: {cases[name].__doc__}", flush=True)
            cases[name](root, args.seed)
