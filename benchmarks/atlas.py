"""Search realistic fields that hold the real members of 45 known streams, and score every row.

    python benchmarks/atlas.py [NAME]... [--short] [--scan-only] [--seed N] [--keep DIR] [--jobs 2]

Each patch is named for a stream, and is searched blind. With `--keep`, a run goes on from the
patches that are done, and a change to the search remakes only what it affects. `--short` takes six
patches and switches ANODE off, as `--scan-only` does. Labels need Galstreams to be installed.
"""

import argparse
import json
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from atlas_skies import atlas_centres, atlas_sky, known_members
from common import each, scratch

import vmduck
from vmduck.cli.output import print_rows
from vmduck.pipeline.graph import open_snapshot

SHORT = ("300S", "C-9", "Gaia-6", "M30", "ATLAS-Aliqa_Uma", "Palomar_5")
SCAN_ONLY = {"search.min_stars": 999_999, "patch.radius": 10.5}

# A row belongs to whatever holds the most of its members, if that is a quarter of them.
ROWS = """
    WITH owners AS (
        SELECT candidate_id, name, kind, count(*) AS shared
        FROM fitted_members JOIN truth USING (source_id)
        WHERE probability > 0.5
        GROUP BY candidate_id, name, kind
        QUALIFY row_number() OVER (PARTITION BY candidate_id ORDER BY shared DESC, name) = 1
    ),
    sizes AS (
        SELECT candidate_id, countif(probability > 0.5) AS members FROM fitted_members GROUP BY ALL
    ),
    listed AS (
        SELECT name, count(*) AS listed FROM truth JOIN stars USING (source_id), patches
        WHERE angular_separation(stars.ra, stars.dec, patches.ra, patches.dec) < 10
        GROUP BY ALL
    ),
    inside AS (
        SELECT candidate_id, name, count(*) AS inside
        FROM fitted_members AS m JOIN truth USING (source_id), patches
        WHERE probability > 0.5 AND angular_separation(m.ra, m.dec, patches.ra, patches.dec) < 10
        GROUP BY ALL
    )
    SELECT
        candidate_id, significance, expected_false, significance > threshold AS is_candidate,
        coalesce(shared >= greatest(0.25 * members, 3), false) AS owned,
        CASE WHEN NOT owned THEN 'false' WHEN kind = 'structure' THEN name ELSE kind END AS verdict,
        if(owned, name, NULL) AS owner,
        shared / members AS purity, inside / listed AS completeness,
        is_clump, length, width, sqrt(pmra ** 2 + pmdec ** 2) AS speed, ra, dec, label
    FROM fitted_streams JOIN false_alarms USING (candidate_id) JOIN sizes USING (candidate_id)
    LEFT JOIN owners USING (candidate_id)
    LEFT JOIN listed USING (name)
    LEFT JOIN inside USING (candidate_id, name)
    LEFT JOIN (SELECT candidate_id, label FROM known_matches) USING (candidate_id)
    WHERE structure_id IS NULL
    ORDER BY candidate_id
"""


def search(job):
    folder, centre, seed, settings = job
    if not (folder / "truth.parquet").exists():
        sky = atlas_sky(centre, settings.get("patch.radius", 15.0), seed)
        vmduck.ingest(folder, sky.stars)
        pq.write_table(sky.truth, folder / "truth.parquet")
    vmduck.build(folder, patches=[centre], settings=settings)
    if find_spec("galstreams") and not open_snapshot(folder).parts_of("reference_tracks"):
        vmduck.crossmatch(folder, "galstreams")
    with vmduck.connect(folder) as con:
        con.from_arrow(pq.read_table(folder / "truth.parquet")).create("truth")
        ((stars,),) = con.sql("SELECT count(*) FROM track_stars").fetchall()
        ((wide,),) = con.sql("SELECT count(*) FROM wide_structures").fetchall()
        rows = con.sql(ROWS).to_arrow_table().to_pylist()
    result = {"patch": folder.name, "stars": stars, "rows": rows, "wide": wide}
    (folder / "scored.json").write_text(json.dumps(result))
    found = [(r["owner"], round(r["significance"], 1)) for r in rows if r["is_candidate"]]
    print(f"{folder.name}: {found}", flush=True)
    return result


def report(results):
    rows = [row | {"patch": r["patch"]} for r in results for row in r["rows"]]
    candidates = [row for row in rows if row["is_candidate"]]
    columns = ["patch", "verdict", "owner", "significance", "purity", "completeness", "length"]
    columns += ["width", "speed", "is_clump", "label"]
    print_rows(columns, [[_short(row[c]) for c in columns] for row in candidates])

    real = [row for row in candidates if row["verdict"] == "stream"]
    best = {row["owner"]: row for row in sorted(real, key=lambda row: row["significance"])}
    print(f"\nIn {len(results)} patches: {dict(Counter(row['verdict'] for row in candidates))}")
    print(f"Rows of wide_structures: {sum(result['wide'] for result in results)}")
    print(f"Recovered {len(best)} of {len(known_members())} streams.", end=" ")
    if best:
        scores = [(row["purity"], row["completeness"] or 0) for row in best.values()]
        print("Median purity {:.0%}, completeness {:.0%}.".format(*np.median(scores, axis=0)))
    print(f"Missed: {', '.join(sorted(known_members().keys() - best.keys()))}")
    print(f"Real streams flagged as clumps: {sum(row['is_clump'] for row in real)} of {len(real)}")
    if any(row["label"] for row in candidates):
        print(f"Wrongly new: {sum(row['label'] == 'new' for row in candidates)}")
    report_false_fits(results)


def report_false_fits(results):
    """A fit with `expected_false` below x should turn up by chance x times a patch."""
    middle, table = np.median([result["stars"] for result in results]), []
    for half, crowded in (("sparse", False), ("crowded", True)):
        own = [result for result in results if (result["stars"] > middle) == crowded]
        false = [row["expected_false"] for r in own for row in r["rows"] if not row["owned"]]
        table += [(half, x, round(x * len(own), 1), sum(e < x for e in false)) for x in (3, 1, 0.3)]
    print_rows(["half", "expected_false_below", "predicted", "seen"], table)


def _short(value):
    return round(value, 2) if isinstance(value, float) else value


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the patches of these streams")
    parser.add_argument("--short", action="store_true")
    parser.add_argument("--scan-only", action="store_true")
    parser.add_argument("--seed", type=int, default=51000)
    parser.add_argument("--keep", type=Path, help="keep the workspaces in this folder")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    centres, quick = atlas_centres(), args.short or args.scan_only
    if unknown := set(args.names) - centres.keys():
        parser.error(f"no patch is named {unknown.pop()}; choose from {', '.join(centres)}")
    wanted = args.names or (SHORT if args.short else centres)
    with scratch(args.keep) as root:
        root /= f"{args.seed}{'-scan' * quick}"
        jobs = [
            (root / name, centre, args.seed + k, SCAN_ONLY if quick else {})
            for k, (name, centre) in enumerate(centres.items())
            if name in wanted
        ]
        report(each(search, jobs, args.jobs))
