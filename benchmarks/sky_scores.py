"""Score the released tables of a build of `sky.py` against the truth."""

import duckdb
import numpy as np
from owners import SIGNIFICANT_MEMBERS, owners

from vmduck.geometry import unit_vectors

THIN, DWARF = ("stream", "cluster_debris"), "dwarf_debris"
G_EDGES, PROBABILITY_EDGES = (17, 19, 20.2), (0.2, 0.5, 0.7, 0.9)

LIKELY = "SELECT candidate_id AS id, source_id FROM candidate_members WHERE probability > 0.5"
_TRUE = f"""
    SELECT name, kind, count(*) AS stars FROM truth SEMI JOIN searched USING (source_id)
    WHERE kind IN {(*THIN, DWARF)}
    GROUP BY ALL ORDER BY kind, stars DESC, name
"""
_ROWS = """
    SELECT
        ra, dec, significance, if(owned, name, NULL) AS owner, if(owned, kind, NULL) AS kind,
        shared / members AS purity, shared / stars AS completeness,
        coalesce(real_share, 0) AS real_share
    FROM ({rows}) LEFT JOIN ({owners}) USING (id)
    LEFT JOIN (SELECT name, count(*) AS stars FROM truth GROUP BY name) USING (name)
    ORDER BY significance DESC, id
"""
_CANDIDATES = _ROWS.format(
    rows="SELECT candidate_id AS id, ra, dec, significance FROM candidates", owners=owners(LIKELY)
)
_STREAMS = _ROWS.format(
    rows="SELECT stream_id AS id, ra, dec, sigma AS significance FROM streams WHERE significant",
    owners=owners(SIGNIFICANT_MEMBERS),
)
# A probability holds if the stream is real, so only the rows of thin streams are tested.
_PROBABILITIES = f"""
    SELECT
        owner.kind,
        {" + ".join(f"(g_mag >= {edge})::INTEGER" for edge in G_EDGES)} AS g_bin,
        {" + ".join(f"(probability > {edge})::INTEGER" for edge in PROBABILITY_EDGES)} AS p_bin,
        count(*) AS stars, sum(probability) AS stated,
        count(*) FILTER (truth.name = owner.name) AS members
    FROM candidate_members JOIN ({owners(LIKELY)}) AS owner ON candidate_id = id
    LEFT JOIN truth USING (source_id)
    WHERE owned AND owner.kind IN {THIN} AND g_mag IS NOT NULL
    GROUP BY ALL
"""
_SWELLING = f"""
    SELECT name, n_stars / (SELECT count(*) FROM truth WHERE name = owner.name) AS ratio
    FROM candidates JOIN ({owners(LIKELY)}) AS owner ON candidate_id = id
    WHERE owned AND kind IN {(*THIN, DWARF)}
"""
# The best row of each dwarf, in either table, with the track of its fit and the dwarf's own stars.
_FITTED = LIKELY.replace("candidate_members", "fitted_members")
_DWARFS = f"""
    WITH listed AS (
        SELECT candidate_id AS id, width FROM candidates
        UNION ALL SELECT structure_id, width FROM wide_structures
    ),
    best AS (
        SELECT name, min(id) AS id, arg_min(width, id) AS width
        FROM listed JOIN ({owners(_FITTED)}) USING (id)
        WHERE owned AND kind = '{DWARF}' GROUP BY name
    )
    SELECT
        width,
        (SELECT list([ra, dec] ORDER BY point) FROM fitted_tracks WHERE candidate_id = id) AS track,
        (SELECT list([ra, dec]) FROM stars JOIN truth USING (source_id) WHERE name = best.name)
            AS own
    FROM best ORDER BY id
"""
_BESIDE_DEG = 10.0
# A candidate's heir is the later candidate that has the most of its members.
_FATES = """
    WITH heirs AS (
        SELECT before.designation, mode(after.designation ORDER BY after.designation) AS heir
        FROM before JOIN after USING (source_id) GROUP BY before.designation
    )
    SELECT
        designation,
        CASE WHEN heir = designation THEN 'stayed' WHEN heir IS NULL THEN 'lost' ELSE 'changed' END
    FROM named LEFT JOIN heirs USING (designation) ORDER BY designation
"""


def scores(sky, folder, searched=None):
    """The true streams, the rows of both searches from best to worst, and binned probabilities.

    A true stream counts only its stars in the table `searched`, if that is given.
    """
    queries = {
        "true": _TRUE,
        "candidates": _CANDIDATES,
        "streams": _STREAMS,
        "probabilities": _PROBABILITIES,
        "swelling": _SWELLING,
        "dwarfs": _DWARFS,
    }
    with duckdb.connect() as con:
        for path in [*sky.folder.glob("*.parquet"), *folder.glob("tables/*.parquet")]:
            con.read_parquet(str(path)).create_view(path.stem)
        con.register("searched", con.table("truth") if searched is None else searched)
        found = {name: con.sql(sql).to_arrow_table().to_pylist() for name, sql in queries.items()}
    ra, dec, radius = np.transpose(sky.cones)
    for row in found["candidates"] + found["streams"]:
        cosine = np.minimum(unit_vectors(ra, dec) @ unit_vectors(row["ra"], row["dec"]), 1)
        row["edge_deg"] = max(radius - np.degrees(np.arccos(cosine)))
    found["dwarfs"] = [(r["width"], _true_width(r["track"], r["own"])) for r in found["dwarfs"]]
    return found


def _true_width(track, stars):
    """The spread across a track of the stars that lie between its ends, from their quartiles."""
    track, stars = (unit_vectors(*np.transpose(points)) for points in (track, stars))
    across = np.cross(track, np.gradient(track, axis=0))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    nearest = (stars @ track.T).argmax(axis=1)
    offset = np.degrees((stars * across[nearest]).sum(axis=1))
    beside = (nearest > 0) & (nearest < len(track) - 1) & (np.abs(offset) < _BESIDE_DEG)
    return float(np.ptp(np.quantile(offset[beside], [0.25, 0.75])) / 1.349)


def designation_fates(before, after):
    """Whether each designation of one build stayed with its stars in another."""
    with duckdb.connect() as con:
        for name, folder in (("after", after), ("before", before)):
            named, members = (
                con.read_parquet(str(folder / "tables" / f"{table}.parquet"))
                for table in ("candidates", "candidate_members")
            )
            members.filter("probability > 0.5").join(named, "candidate_id").select(
                "designation, source_id"
            ).create_view(name)
        named.create_view("named")
        return dict(con.sql(_FATES).fetchall())
