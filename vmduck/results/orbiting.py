"""Fit the candidates' orbits, and say what they are."""

from collections.abc import Iterator

from vmduck.pipeline.building import run_build
from vmduck.pipeline.graph import open_snapshot
from vmduck.query.display import Block, Rows
from vmduck.query.reading import reading
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace

_ORBITS = """
    SELECT
        candidate_id, designation,
        printf('%.1f ± %.1f', distance, distance_error) AS "distance",
        printf('%.0f ± %.0f', rv, rv_error) AS rv,
        round(pericentre, 1) AS pericentre, round(apocentre, 1) AS apocentre,
        CASE is_retrograde WHEN true THEN 'retrograde' WHEN false THEN 'prograde' END AS sense,
        printf('%.0f ± %.0f', motion_angle, motion_angle_error) AS motion_angle,
        round(misfit, 1) AS misfit, confirmation
    FROM candidates
    JOIN candidate_orbits USING (candidate_id)
    JOIN candidate_distances USING (candidate_id)
    LEFT JOIN candidate_spectra USING (candidate_id)
    ORDER BY candidate_id
"""
# In words, for the terminal and the report.
REMARKS = """
    WITH remarks (candidate_id, rank, words) AS (
        SELECT candidate_id, 1, 'No orbit. ' || no_orbit_reason FROM candidate_orbits
        UNION ALL
        SELECT candidate_id, 0, 'The guided search chose its stars to follow an orbit and an old '
            || 'population, so a good fit to either is no evidence. '
            || 'Measured velocities can test it.'
        FROM candidates WHERE found_by = 'guided'
        UNION ALL
        SELECT candidate_id, 2, printf(
            'A second orbit fits too, at %.1f kpc and %.0f km/s, with a chance of %.0f%%.',
            other_distance, other_rv, 100 * other_chance
        )
        FROM candidate_orbits
        UNION ALL
        SELECT candidate_id, 3, 'Its distances disagree: ' || disagreement || '.'
        FROM candidate_distances
        UNION ALL
        SELECT candidate_id, 4,
            printf('It is %s by %d measured velocities', confirmation, n_measured)
            || if(n_agreeing > 0, printf(', of which %d agree.', n_agreeing), '.')
        FROM candidate_spectra
        UNION ALL
        SELECT candidate_id, 5, 'On its orbit: ' || string_agg(
            relative || ' (' || relative_kind || ')', ', ' ORDER BY relation_misfit, relative
        ) || '.'
        FROM orbit_relations GROUP BY candidate_id
    )
    SELECT candidate_id, string_agg(words, ' ' ORDER BY rank) FROM remarks
    WHERE words IS NOT NULL GROUP BY candidate_id ORDER BY candidate_id
"""
_UNMATCHED = """
    SELECT DISTINCT catalog FROM reference_spectra
    WHERE NOT EXISTS (FROM member_spectra WHERE feh IS NOT NULL OR contains(rv_origin, catalog))
    ORDER BY catalog
"""


def fit_orbits(workspace: Workspace, potential: str | None, reporter: Reporter) -> None:
    """Every later build keeps them fresh."""
    changes = {"orbit.fit": True} | ({"orbit.potential": potential} if potential else {})
    run_build(workspace, [], changes, reporter)


def orbit_summary(workspace: Workspace) -> Iterator[Block]:
    with reading(open_snapshot(workspace.folder)) as con:
        orbits = Rows.of(con.sql(_ORBITS))
        remarks, unmatched = (con.sql(query).fetchall() for query in (REMARKS, _UNMATCHED))
        potentials = con.sql("SELECT DISTINCT potential FROM candidate_orbits").fetchall()
    if not orbits:
        yield "There are no candidates, so no orbits. Later builds fit any that they find."
        return
    yield f"Orbits in {potentials[0][0]}, in kpc, km/s and degrees:"
    yield orbits
    yield from (f"Candidate {number}: {words}" for number, words in remarks)
    for (name,) in unmatched:
        yield f"No spectrum of {name} is of a possible member. Check --by, --radius and --epoch."
    yield "`candidate_orbits` has the rest, and `vmduck observing-list FILE` writes the members."
