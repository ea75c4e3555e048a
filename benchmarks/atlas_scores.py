"""Score each fit of a finished atlas search against the truth, and sum the scores up."""

from collections import Counter

import numpy as np
import pyarrow.parquet as pq
from atlas_skies import known_members
from owners import NOISE_SHARE, SIGNIFICANT_MEMBERS, owners

import vmduck
from vmduck.cli.output import print_rows
from vmduck.pipeline.noise import CONDITIONS, disc_shares

LEVELS = (3, 1, 0.3)
_DUSTY, _LOW = 0.1, 30  # mean E(B-V) as the search measured it; |b|

_LIKELY = "SELECT candidate_id AS id, source_id FROM fitted_members WHERE is_likely(probability)"
ROWS = f"""
    WITH likely AS (FROM fitted_members WHERE is_likely(probability)),
    owners AS (SELECT id AS candidate_id, * FROM ({owners(_LIKELY)})),
    near AS (
        SELECT DISTINCT source_id, name FROM truth JOIN stars USING (source_id), patches
        WHERE kind = 'stream'
            AND angular_separation(stars.ra, stars.dec, patches.ra, patches.dec) < 10
    ),
    listed AS (SELECT name, count(*) AS listed FROM near GROUP BY ALL),
    inside AS (
        SELECT candidate_id, name, count(*) AS inside FROM likely JOIN near USING (source_id)
        GROUP BY ALL
    )
    SELECT
        candidate_id, significance, expected_false, significance > threshold AS is_candidate,
        coalesce(owned, false) AS owned,
        if(owned, if(kind = 'structure', name, kind), 'false') AS verdict,
        if(owned, name, NULL) AS owner,
        shared, nullif(shared, 0) / members AS purity, inside / listed AS completeness,
        is_clump, length, width, sqrt(pmra ** 2 + pmdec ** 2) AS speed, label,
        {CONDITIONS} AS conditions,
        (SELECT arg_min(patch_id, angular_separation(fit.ra, fit.dec, p.ra, p.dec)) FROM patches p)
            AS patch_id
    FROM fitted_streams AS fit JOIN false_alarms USING (candidate_id)
    LEFT JOIN owners USING (candidate_id)
    LEFT JOIN listed USING (name)
    LEFT JOIN inside USING (candidate_id, name)
    LEFT JOIN (SELECT candidate_id, label FROM known_matches) USING (candidate_id)
    WHERE structure_id IS NULL
    ORDER BY candidate_id
"""
GUIDED = {"guided.search": True}
_GUIDED_ROWS = (
    ROWS.replace("fitted_", "guided_")
    .replace("false_alarms", "guided_alarms")
    .replace("WHERE structure_id IS NULL", "")
)

STREAMS = f"""
    SELECT CASE WHEN owned THEN name WHEN real_share < {NOISE_SHARE} THEN 'noise' ELSE 'mixed' END
    FROM ({owners(SIGNIFICANT_MEMBERS)}) ORDER BY id
"""

PATCHES = """
    SELECT patch_id, ra, dec, galactic_b(ra, dec) AS b, stars, ebv
    FROM patches JOIN (
        SELECT patch_id, count(*) AS stars, avg(map_ebv) AS ebv FROM track_stars GROUP BY ALL
    ) USING (patch_id)
    ORDER BY patch_id
"""


def scores(folder):
    with vmduck.connect(folder) as con:
        con.from_arrow(pq.read_table(folder / "truth.parquet")).create("truth")
        ((wide,),) = con.sql("SELECT count(*) FROM wide_structures").fetchall()
        rows, patches = (con.sql(query).to_arrow_table() for query in (ROWS, PATCHES))
        guided = con.sql(_GUIDED_ROWS).to_arrow_table().to_pylist()
        streams = [owner for (owner,) in con.sql(STREAMS).fetchall()]
    patches = patches.append_column("discs", [disc_shares(patches, 10.0)]).to_pylist()
    return {
        "sky": folder.name,
        "patches": patches,
        "rows": rows.to_pylist(),
        "guided": guided,
        "wide": wide,
        "streams": streams,
    }


def report(results):
    rows = [row | {"sky": r["sky"]} for r in results for row in r["rows"]]
    candidates = [row for row in rows if row["is_candidate"]]
    columns = ["sky", "verdict", "owner", "significance", "purity", "completeness", "length"]
    columns += ["width", "speed", "is_clump", "label"]
    print_rows(columns, [[_short(row[c]) for c in columns] for row in candidates])

    patches = [patch for result in results for patch in result["patches"]]
    hard = sum(patch["ebv"] > _DUSTY or abs(patch["b"]) < _LOW for patch in patches)
    verdicts = dict(Counter(row["verdict"] for row in candidates))
    print(f"\nIn {len(patches)} patches, {hard} of them dusty or at |b| < {_LOW}°: {verdicts}")
    print(f"Rows of wide_structures: {sum(result['wide'] for result in results)}")
    real = [row for row in candidates if row["owner"] in known_members()]
    _report_recovery([row for row in real if not row["sky"].startswith("field-")])
    print(f"Real streams flagged as clumps: {sum(row['is_clump'] for row in real)} of {len(real)}")
    if any(row["label"] for row in candidates):
        unknown = [row for row in candidates if (row["owner"] or "").startswith("simulated-")]
        new = [sum(row["label"] == "new" for row in own) for own in (candidates, unknown)]
        print(f"Wrongly new: {new[0] - new[1]}. Simulated and new: {new[1]} of {len(unknown)}")
    if any(result["guided"] for result in results):
        _report_guided([row for result in results for row in result["guided"]], real)
    _report_streams([owner for result in results for owner in result["streams"]])
    _report_false_fits(results, np.median([patch["stars"] for patch in patches]))


def report_luck(draws):
    """Of the known streams that reach 12 in any draw of the fields, those that all draws find."""
    rows = [[row for result in draw for row in result["rows"]] for draw in draws]
    strong = {row["owner"] for own in rows for row in own if row["significance"] >= 12}
    strong &= known_members().keys()
    found = [{row["owner"] for row in own if row["is_candidate"]} for own in rows]
    lucky = strong - set.intersection(*found)
    print(f"\nAt 12 in any draw: {len(strong)}. Missed in some draw: {sorted(lucky)}")


def _report_recovery(real):
    best = {row["owner"]: row for row in sorted(real, key=lambda row: row["significance"])}
    print(f"Recovered {len(best)} of {len(known_members())} streams.", end=" ")
    if best:
        shares = [(row["purity"], row["completeness"] or 0) for row in best.values()]
        print("Median purity {:.0%}, completeness {:.0%}.".format(*np.median(shares, axis=0)))
    print(f"Missed: {', '.join(sorted(known_members().keys() - best.keys()))}")


def _report_guided(fits, blind):
    rows, known = [row for row in fits if row["is_candidate"]], known_members().keys()
    added = ({row["owner"] for row in rows} & known) - {row["owner"] for row in blind}
    print(f"Guided rows: {dict(Counter(row['verdict'] for row in rows))}")
    print(f"Further streams: {len(added)}, {sorted(added)}")


def _report_streams(found):
    """What the paper's own search finds, from the owner of each significant row."""
    known = sorted(known_members().keys() & set(found))
    others = dict(Counter(owner for owner in found if owner not in known))
    print(f"Significant rows of `streams`: {len(found)}. Known streams: {known}. Others: {others}")


def _report_false_fits(results, middle):
    """A fit with an `expected_false` below x for each disc should turn up x times in each."""
    table = []
    for half, crowded in (("sparse", False), ("crowded", True)):
        discs, false = 0, []
        for result in results:
            own = {p["patch_id"]: p for p in result["patches"] if (p["stars"] > middle) == crowded}
            discs += sum(patch["discs"] for patch in own.values())
            whole = sum(patch["discs"] for patch in result["patches"])
            noise = [row for row in result["rows"] if is_noise(row) and row["patch_id"] in own]
            false += [row["expected_false"] / whole for row in noise]
        table += [(half, x, round(x * discs, 1), sum(e < x for e in false)) for x in LEVELS]
    print_rows(["half", "expected_false_below", "predicted", "seen"], table)


def is_noise(row):
    """Chance stars of any smooth structure make a fit as false as the field's do."""
    return row["verdict"] in ("false", "Sagittarius", "Monoceros", "mixed")


def _short(value):
    return round(value, 2) if isinstance(value, float) else value
