"""Match the results of a search to known members, by the stars that they share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

from vmduck.pipeline.cuts import FIDUCIAL_IDS

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

MIN_SHARE, MIN_STARS = 0.25, 5  # far above what a result shares with a stream by chance

# Each gives (id, significance, source_id, probability).
STREAM_STARS = """
    SELECT stream_id AS id, sigma AS significance, source_id, 1.0::DOUBLE AS probability
    FROM streams JOIN stream_members USING (stream_id)
    WHERE significant
"""
CANDIDATE_STARS = """
    SELECT candidate_id AS id, significance, source_id, probability
    FROM candidates JOIN candidate_members USING (candidate_id)
"""
FIT_STARS = """
    SELECT candidate_id AS id, significance, source_id, probability
    FROM fitted_streams JOIN fitted_members USING (candidate_id)
"""
BLIND_STARS = CANDIDATE_STARS + "WHERE found_by = 'blind'"
GUIDED_FIT_STARS = FIT_STARS.replace("fitted_", "guided_")
PROTOCLUSTER_STARS = """
    SELECT protocluster_id AS id, sigma AS significance, source_id, 1.0::DOUBLE AS probability
    FROM protoclusters JOIN protocluster_stars USING (protocluster_id)
    WHERE on_line
"""

_LABELS = f"""
    SELECT DISTINCT
        name,
        source_id,
        source_id IN (
            SELECT source_id FROM {FIDUCIAL_IDS} SEMI JOIN known_members USING (source_id)
            UNION ALL SELECT source_id FROM track_stars SEMI JOIN known_members USING (source_id)
        ) AS searchable
    FROM known_members
"""
_OVERLAPS = """
    WITH results AS (
        SELECT
            *,
            is_likely(probability) AS likely,
            count(*) FILTER (is_likely(probability)) OVER (PARTITION BY id) AS n_members,
            sum(probability) OVER (PARTITION BY id) AS total
        FROM ({results})
    )
    SELECT
        name, id, significance, n_members, total,
        count(*) FILTER (likely),
        count(*) FILTER (likely AND searchable),
        sum(probability)
    FROM results JOIN known_labels USING (source_id)
    GROUP BY ALL
"""


@dataclass(frozen=True)
class Match:
    """One result against one known stream. Members are the stars that pass `is_likely`."""

    id: int
    significance: float
    n_members: int
    n_shared: int  # members that belong to the known stream
    purity: float  # n_shared / n_members
    completeness: float  # the share of the known stream's searchable stars that are members
    recovered: bool  # MIN_SHARE and MIN_STARS of the members, or of the summed probability


@dataclass(frozen=True)
class Recovery:
    """The best matches of a known stream: None if no result shares a star with it."""

    n_stars: int
    n_searchable: int  # in `fiducial_stars` or `track_stars`
    stream: Match | None
    candidate: Match | None


@dataclass(frozen=True)
class Matches:
    by_name: dict[str, Recovery]
    unmatched_streams: list[int]  # significant ones that recover no name
    unmatched_candidates: list[int]


def match_truth(con: "DuckDBPyConnection", truth: pa.Table) -> Matches:
    """Compare a workspace's significant streams and its candidates with (source_id, name)."""
    con.register("known_members", truth.select(["source_id", "name"]))
    labels = con.sql(_LABELS).to_arrow_table()
    con.unregister("known_members")
    streams, lone_streams = best_matches(con, STREAM_STARS, labels)
    candidates, lone_candidates = best_matches(con, CANDIDATE_STARS, labels)
    by_name = {
        name: Recovery(*counts, streams.get(name), candidates.get(name))
        for name, counts in _counts(con, labels).items()
    }
    return Matches(by_name, lone_streams, lone_candidates)


def best_matches(
    con: "DuckDBPyConnection", results: str, labels: pa.Table
) -> tuple[dict[str, Match], list[int]]:
    """Each name's best result, and the ids that recover no name.

    `results` is a query like STREAM_STARS, and `labels` has (name, source_id, searchable).
    The best result is one that recovers the name, if any does, with the most shared stars.
    """
    ranked = _ranked(con, results, labels)
    ids = {result for (result,) in con.sql(f"SELECT DISTINCT id FROM ({results})").fetchall()}
    return dict(ranked), sorted(ids - {match.id for _, match in ranked if match.recovered})


def recovered_significances(
    con: "DuckDBPyConnection", results: str, labels: pa.Table
) -> dict[str, float]:
    """For each name that is recovered, the highest significance of a result that does it."""
    ranked = sorted(_ranked(con, results, labels), key=lambda pair: pair[1].significance)
    return {name: match.significance for name, match in ranked if match.recovered}


def _ranked(con: "DuckDBPyConnection", results: str, labels: pa.Table) -> list[tuple[str, Match]]:
    """Every name and result that share a star, from the worst match to the best."""
    counts = _counts(con, labels)
    con.register("known_labels", labels)
    query = _OVERLAPS.format(results=results)
    overlaps = con.execute(query).fetchall()
    con.unregister("known_labels")
    ranked = []
    for name, result, significance, n_members, total, n_shared, n_found, weight in overlaps:
        purity, completeness = n_shared / max(n_members, 1), n_found / max(counts[name][1], 1)
        recovered = max(purity, weight / total) >= MIN_SHARE and max(n_shared, weight) >= MIN_STARS
        match = Match(result, significance, n_members, n_shared, purity, completeness, recovered)
        ranked.append(((recovered, n_shared, weight, significance, -result), name, match))
    return [(name, match) for _, name, match in sorted(ranked, key=lambda entry: entry[0])]


def _counts(con: "DuckDBPyConnection", labels: pa.Table) -> dict[str, tuple[int, int]]:
    counted = con.from_arrow(labels).aggregate("name, count(*), count(*) FILTER (searchable)")
    return {name: (n, searchable) for name, n, searchable in sorted(counted.fetchall())}
