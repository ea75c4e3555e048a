"""The members to point a spectrograph at, with the velocities to expect."""

from collections.abc import Sequence
from pathlib import Path

from vmduck.catalogs.releases import workspace_release
from vmduck.errors import VmduckError
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.matching.positions import moved, workspace_epoch
from vmduck.query.reading import reading
from vmduck.results.export.exporting import export_arrow
from vmduck.results.notes import designation_of
from vmduck.warehouse.table import Table
from vmduck.warehouse.workspace import Workspace

OBSERVING_LIST = Table.declare(
    "observing_list",
    "Members of each candidate, by their probability in steps of 0.1, and then by brightness.",
    key=[],
    columns="""
        designation VARCHAR -- The candidate
        candidate_id BIGINT -- Its present number
        priority BIGINT -- The star's rank within it
        source_id BIGINT -- The star
        ra DOUBLE -- Right ascension, ICRS, at `epoch` [deg]
        dec DOUBLE -- Declination, ICRS, at `epoch` [deg]
        epoch DOUBLE -- Julian year of the position [yr]
        pmra DOUBLE -- Proper motion in RA, times cos Dec [mas/yr]
        pmdec DOUBLE -- Proper motion in Dec [mas/yr]
        phot_g_mean_mag DOUBLE -- G magnitude [mag]
        bp_rp DOUBLE -- BP-RP colour [mag]
        probability DOUBLE -- The chance that it is a member, if the stream is real
        predicted_distance DOUBLE -- Distance from the Sun; NULL without an orbit [kpc]
        predicted_rv DOUBLE -- Heliocentric radial velocity [km/s]
        predicted_rv_error DOUBLE -- Its error, most of which all members share [km/s]
        other_predicted_rv DOUBLE -- The same on a second orbit that fits, if there is one [km/s]
        used_own_rv BOOLEAN -- The orbit was fitted to this star's own velocity
        measured_rv DOUBLE -- Its velocity, if it has been measured [km/s]
        measured_rv_error DOUBLE -- Its error [km/s]
    """,
)
_LIST = """
    WITH chosen AS (
        SELECT member.*, designation
        FROM candidate_members AS member JOIN candidates USING (candidate_id)
        WHERE probability >= $least AND coalesce(g_mag <= $faintest, $faintest IS NULL)
            AND ($names = [] OR list_contains($names, designation))
    ),
    places AS (SELECT DISTINCT id AS source_id, ra, dec FROM ({moved}))
    SELECT
        designation, candidate_id,
        row_number() OVER (
            PARTITION BY candidate_id
            ORDER BY least(floor(10 * probability), 9) DESC, g_mag, source_id
        ) AS priority,
        source_id, places.ra, places.dec, $epoch::DOUBLE AS epoch, pmra, pmdec,
        g_mag AS phot_g_mean_mag, colour AS bp_rp, probability,
        predicted_distance, predicted_rv, predicted_rv_error, other_predicted_rv, used_own_rv,
        measured_rv, measured_rv_error
    FROM chosen
    JOIN member_predictions USING (candidate_id, source_id)
    LEFT JOIN member_spectra USING (source_id)
    JOIN places USING (source_id)
    QUALIFY priority <= coalesce($most, priority)
    ORDER BY candidate_id, priority
"""


def chosen_names(workspace: Workspace, candidates: Sequence[str | int]) -> list[str]:
    snapshot = open_snapshot(workspace.folder)
    return [designation_of(snapshot, candidate) for candidate in candidates]


def write_list(
    workspace: Workspace,
    path: Path,
    names: list[str],
    *,
    epoch: float,
    min_probability: float,
    max_g: float | None,
    top: int | None,
    force: bool,
) -> int:
    """The orbits are fresh. No `names` means every candidate."""
    snapshot = open_snapshot(workspace.folder)
    years = epoch - workspace_epoch(workspace_release(workspace))
    places = moved("(SELECT source_id, ra, dec, pmra, pmdec FROM chosen)", years)
    query = _LIST.format(moved=places).replace("$names", "$names::VARCHAR[]")
    given = {
        "least": min_probability,
        "faintest": max_g,
        "names": names,
        "epoch": epoch,
        "most": top,
    }
    with reading(snapshot) as con:
        rows = con.sql(query, params=given).to_arrow_table()
    if not len(rows):
        raise VmduckError(
            "No candidate has such members, so no list is written. Lower --min-probability, or "
            "raise --max-g."
        )
    return export_arrow(snapshot, OBSERVING_LIST, rows, path, epoch=epoch, force=force)
