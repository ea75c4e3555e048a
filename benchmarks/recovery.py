"""False alarms and recovery on simulated skies, for `streams` and `candidates` side by side.

    python benchmarks/recovery.py [--model anode] [--empty N] [--injected N] [--keep DIR] [--jobs 2]

Each sky is one full patch, searched with the default settings. Truth is read only afterwards.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq
from common import each, scratch
from scipy.optimize import minimize
from scipy.special import log_expit
from skies import CLASSES, EMPTY, LENGTH, N_INJECTED, empty_skies, injected_skies

import vmduck
from vmduck.cli.output import print_rows
from vmduck.experiments.injection.recovery import Matches, match_truth

BINS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0])


class Result(NamedTuple):
    matches: Matches
    members: list
    clumps: int  # recovered streams that are wrongly flagged
    expected_false: list  # of every fit, below the threshold too


def search(job):
    folder, sky, model = job
    if not (folder / "manifest.json").exists():
        simulated = sky.simulate()
        vmduck.ingest(folder, simulated.stars)
        pq.write_table(simulated.truth, folder / "truth.parquet")
    vmduck.build(folder, patches=[sky.centre], model=model)
    con, truth = vmduck.connect(folder), pq.read_table(folder / "truth.parquet")
    matches = match_truth(con, truth)
    names = dict(zip(truth["source_id"].to_pylist(), truth["name"].to_pylist(), strict=True))
    members = []  # (probability, whether it is a member)
    for name, found in matches.by_name.items():
        if found.candidate and found.candidate.recovered:
            query = "SELECT probability, source_id FROM candidate_members WHERE candidate_id = ?"
            stars = con.execute(query, [found.candidate.id]).fetchall()
            members += [(p, names.get(star) == name) for p, star in stars]
    ((highest,),) = con.sql("SELECT max(significance) FROM fitted_streams").fetchall()
    print(f"{sky.name}: highest fit {highest or 0:.1f}", flush=True)
    flagged = con.sql("SELECT candidate_id FROM candidates WHERE is_clump").fetchall()
    clumps = sum(candidate not in matches.unmatched_candidates for (candidate,) in flagged)
    expected = con.sql("SELECT expected_false FROM false_alarms").fetchall()
    return Result(matches, members, clumps, [value for (value,) in expected])


def half_point(counts, recovered):
    """The count at which a logistic curve of fixed steepness passes one half."""
    x, sign = np.log(counts), np.where(recovered, 1, -1)
    if not any(recovered):
        return np.inf
    best = minimize(lambda middle: -log_expit(3 * sign * (x - middle)).sum(), x.mean())
    return float(np.exp(best.x[0]))


def report_false(label, results):
    streams = sum(len(r.matches.unmatched_streams) for r in results)
    candidates = sum(len(r.matches.unmatched_candidates) for r in results)
    print(f"\nFalse in {len(results)} {label} patches: {streams} streams, {candidates} candidates")


def report_expected(results):
    """In empty skies, a fit with `expected_false` below x should turn up x times a patch."""
    expected = np.concatenate([result.expected_false for result in results])
    rows = [(x, round(x * len(results), 1), int((expected < x).sum())) for x in (3, 1, 0.3, 0.1)]
    print_rows(["expected_false_below", "fits_predicted", "fits_seen"], rows)


def report_recovery(results):
    found = [pair for result in results for pair in result.matches.by_name.items()]
    rows = []
    for width, distance, *_ in CLASSES:
        own = [(name, r) for name, r in found if name.startswith(f"{width}/{distance}/")]
        density = np.array([int(name.split("/")[2]) for name, _ in own]) / LENGTH
        row = [width, distance, len(own)]
        for kind in ("stream", "candidate"):
            best = [getattr(recovery, kind) for _, recovery in own]
            recovered = [bool(match and match.recovered) for match in best]
            row += [sum(recovered), round(half_point(density, recovered), 1)]
        rows.append([*row, round(row[-1] / row[-3], 2)])
    print("\nRecovered, and the stars a degree (G < 20.2) at which half are:")
    header = ["width", "kpc", "injected", "streams", "half_at", "candidates", "half_at", "ratio"]
    print_rows(header, rows)
    print(f"Flagged as clumps: {sum(result.clumps for result in results)}")

    both = [r for _, r in found if all(m and m.recovered for m in (r.stream, r.candidate))]
    for kind in ("stream", "candidate") if both else ():
        scores = [(getattr(r, kind).purity, getattr(r, kind).completeness) for r in both]
        purity, completeness = np.median(scores, axis=0)
        print(
            f"{kind}s, of {len(both)} found by both: {purity:.0%} pure, {completeness:.0%} complete"
        )


def report_probabilities(results):
    p, is_member = np.array([star for result in results for star in result.members]).T
    which = np.minimum(np.digitize(p, BINS), len(BINS) - 1) - 1
    rows = [
        (
            f"{BINS[k]}-{BINS[k + 1]}",
            int(own.sum()),
            p[own].mean().round(3),
            is_member[own].mean().round(3),
        )
        for k in range(len(BINS) - 1)
        if (own := which == k).any()
    ]
    print()
    print_rows(["probability", "stars", "mean", "members"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="anode")
    parser.add_argument("--empty", type=int, default=len(EMPTY), help="how many empty skies")
    parser.add_argument("--injected", type=int, default=N_INJECTED, help="how many with streams")
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    empty, injected = empty_skies()[::-1][: args.empty], injected_skies()[: args.injected]
    with scratch(args.keep) as root:
        jobs = [(root / args.model / sky.name, sky, args.model) for sky in injected + empty]
        results = each(search, jobs, args.jobs)
    if empty:
        report_false("empty", results[len(injected) :])
        report_expected(results[len(injected) :])
    if injected:
        report_false("injected", results[: len(injected)])
        report_recovery(results[: len(injected)])
        report_probabilities(results[: len(injected)])
