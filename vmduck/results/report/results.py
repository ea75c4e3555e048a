"""Candidates and streams in one form, with what the other tables say about each."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from vmduck.geometry import GreatCircle
from vmduck.results.orbiting import REMARKS

_RESULTS = f"""
    WITH results AS (
        SELECT 'candidate' AS kind, candidate_id AS result_id, true AS significant, *
        FROM candidates
        UNION ALL BY NAME
        SELECT 'stream' AS kind, stream_id AS result_id, sigma AS significance, * FROM streams
    )
    SELECT results.*, label, name, track, alongside, reason, scatter_before, scatter_after,
        tightens, n_repeats, n_as_candidate, verdict, notes, orbit.* EXCLUDE (candidate_id),
        motion_angle, motion_angle_error, free_distance, free_distance_error, remarks
    FROM results
    LEFT JOIN known_matches USING (kind, result_id)
    LEFT JOIN dr3_scatter USING (kind, result_id)
    LEFT JOIN candidate_stability ON candidate_stability.candidate_id = results.candidate_id
    LEFT JOIN candidate_notes ON candidate_notes.candidate_id = results.candidate_id
    LEFT JOIN candidate_orbits AS orbit ON orbit.candidate_id = results.candidate_id
    LEFT JOIN candidate_distances ON candidate_distances.candidate_id = results.candidate_id
    LEFT JOIN ({REMARKS}) AS said (number, remarks) ON said.number = results.candidate_id
    ORDER BY kind, result_id
"""
MEMBERS = """(
    SELECT 'candidate' AS kind, candidate_id AS result_id, source_id, probability,
        ra, "dec", pmra, pmdec, phi1, phi2
    FROM candidate_members
    UNION ALL
    SELECT 'stream', stream_id, source_id, 1, ra, "dec", pmra, pmdec, phi1, phi2
    FROM stream_members
)"""
_SAME = "FROM stream_candidates ORDER BY n_shared DESC, stream_id, candidate_id"


@dataclass
class Result:
    kind: str  # candidate or stream
    number: int
    row: dict[str, Any]  # None where a column does not apply, or is not filled
    members: pd.DataFrame
    track: pd.DataFrame  # its rows of candidate_tracks; a stream has none
    same: list[tuple["Result", int]] = field(default_factory=list, repr=False)  # shared stars

    @property
    def key(self) -> str:
        return f"{self.kind}-{self.number}"

    @property
    def orbit_key(self) -> str:
        return f"orbit-{self.number}" if self.kind == "candidate" else ""

    @property
    def title(self) -> str:
        return f"{self.kind.capitalize()} {self.number}"

    @property
    def short(self) -> str:
        return f"{self.kind[0].upper()}{self.number}"

    @property
    def designation(self) -> str | None:
        return self.row["designation"]

    @property
    def verdict(self) -> str | None:
        return self.row["verdict"]

    @property
    def distance(self) -> float | None:
        """In kpc: its orbit's, or else the one that assumes no potential."""
        return self.row["distance"] or self.row["free_distance"]

    @property
    def notes(self) -> list[str]:
        return [line for line in (self.row["notes"] or "").splitlines() if line.strip()]

    @cached_property
    def circle(self) -> GreatCircle:
        """The frame of the members' phi1 and phi2."""
        row, stars = self.row, self.members
        if self.kind == "stream":
            return GreatCircle((row["ra"], row["dec"]), (row["pole_ra"], row["pole_dec"]))
        if len(stars) < 2:
            return GreatCircle((row["ra"], row["dec"]), (row["ra"], row["dec"] + 90))
        return GreatCircle.giving(stars["ra"], stars["dec"], stars["phi1"], stars["phi2"])


def records(con: DuckDBPyConnection, query: str) -> list[dict[str, Any]]:
    return con.sql(query).to_arrow_table().to_pylist()


def load_results(con: DuckDBPyConnection) -> list[Result]:
    """Candidates, then streams, each by falling significance."""
    members = con.sql(f"""
        SELECT m.*, is_likely(probability) AS likely, stars.phot_g_mean_mag, stars.bp_rp
        FROM {MEMBERS} m LEFT JOIN stars USING (source_id)
        ORDER BY probability, source_id
    """).df()
    groups = dict(iter(members.groupby(["kind", "result_id"])))
    points = con.sql("FROM candidate_tracks ORDER BY point").df()
    tracks = {("candidate", number): track for number, track in points.groupby("candidate_id")}
    results = {}
    for row in records(con, _RESULTS):
        key = row["kind"], row["result_id"]
        results[key] = Result(*key, row, groups.get(key, members[:0]), tracks.get(key, points[:0]))
    for stream_id, candidate_id, shared in con.sql(_SAME).fetchall():
        stream, fit = results.get(("stream", stream_id)), results.get(("candidate", candidate_id))
        if stream and fit:
            stream.same.append((fit, shared))
            fit.same.append((stream, shared))
    return list(results.values())
