"""Score the released tables of a build of `sky.py` against the truth."""

import duckdb
import numpy as np
from owners import SIGNIFICANT_MEMBERS, owners

from vmduck.geometry import unit_vectors

THIN, DWARF = ("stream", "cluster_debris"), "dwarf_debris"
G_EDGES, PROBABILITY_EDGES = (17, 19, 20.2), (0.2, 0.5, 0.7, 0.9)

_LIKELY = "SELECT candidate_id AS id, source_id FROM candidate_members WHERE probability > 0.5"
_TRUE = f"""
    SELECT name, kind, count(*) AS stars FROM truth WHERE kind IN {(*THIN, DWARF)}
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
    rows="SELECT candidate_id AS id, ra, dec, significance FROM candidates", owners=owners(_LIKELY)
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
    FROM candidate_members JOIN ({owners(_LIKELY)}) AS owner ON candidate_id = id
    LEFT JOIN truth USING (source_id)
    WHERE owned AND owner.kind IN {THIN} AND g_mag IS NOT NULL
    GROUP BY ALL
"""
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


def scores(sky, folder):
    """The true streams, the rows of both searches from best to worst, and binned probabilities."""
    queries = {
        "true": _TRUE,
        "candidates": _CANDIDATES,
        "streams": _STREAMS,
        "probabilities": _PROBABILITIES,
    }
    with duckdb.connect() as con:
        for path in [sky.folder / "truth.parquet", *folder.glob("tables/*.parquet")]:
            con.read_parquet(str(path)).create_view(path.stem)
        found = {name: con.sql(sql).to_arrow_table().to_pylist() for name, sql in queries.items()}
    ra, dec, radius = sky.cone
    for row in found["candidates"] + found["streams"]:
        cosine = min(unit_vectors(ra, dec) @ unit_vectors(row["ra"], row["dec"]), 1)
        row["edge_deg"] = radius - np.degrees(np.arccos(cosine))
    return found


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
