"""What calibration, injection and the stability check report when they end."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.summary import search_summary
from vmduck.query.display import Block, Rows
from vmduck.settings.file import SettingsFile

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_BEST = """
    SELECT
        kind, round(significance, 2) AS above, n_real, n_null, round(n_false, 1) AS n_false,
        printf('%.0f%%', 100 * rate) AS rate, printf('%.0f%%', 100 * rate_limit) AS rate_limit
    FROM false_positive_rates WHERE best ORDER BY kind DESC
"""
_STABILITY = """
    SELECT
        candidate_id,
        round(significance, 1) AS significance,
        n_regions,
        format('{} of {}', n_as_candidate, n_repeats) AS as_candidate,
        format('{:.1f} to {:.1f}', min_significance, max_significance) AS refits,
        format('{} of {}', n_as_protocluster, n_repeats) AS as_protocluster,
        format('{:.1f} to {:.1f}', min_sigma, max_sigma) AS sigmas
    FROM candidate_stability JOIN candidates USING (candidate_id)
    ORDER BY candidate_id
"""
_UNITS = {"density": "stars/deg", "width": "deg", "distance": "kpc", "pm": "mas/yr"}
_PM_BINS = """
    CASE WHEN pm < 2 THEN '0-2' WHEN pm < 5 THEN '2-5' WHEN pm < 10 THEN '5-10'
    WHEN pm < 20 THEN '10-20' ELSE '20+' END
"""
_SHARES = """
    SELECT
        {value}, count(*),
        printf('%.0f%%', 100 * avg(stream_recovered::INT)),
        printf('%.0f%%', 100 * avg(candidate_recovered::INT)),
        printf('%.0f%%', 100 * avg((found_by IS NOT DISTINCT FROM 'blind')::INT))
    FROM injections WHERE patch_id IS NOT NULL AND n_stars > 0
    GROUP BY 1 ORDER BY min({column})
"""


def calibration_summary(folder: Path, n_patches: int, null_folder: Path) -> Iterator[Block]:
    yield from search_summary(folder)
    yield f"\nPatches searched without streams: {n_patches}, in {null_folder}"
    with open_snapshot(folder).connect() as con:
        best = Rows.of(con.sql(_BEST))
    if best:
        yield "The thresholds with the lowest 95% limit on the false-positive rate:"
        yield best
        yield "`false_positive_rates` has every other threshold."


def stability_summary(folder: Path) -> Iterator[Block]:
    with open_snapshot(folder).connect() as con:
        yield Rows.of(con.sql(_STABILITY))


def injection_summary(folder: Path, *, bin_pm: bool) -> Iterator[Block]:
    with open_snapshot(folder).connect() as con:
        yield from _shares(con, bin_pm=bin_pm, guided=SettingsFile(folder).settings.guided.search)
        yield from _members(con)
    yield f"The table `injections` of {folder} has a row for each stream."


def _shares(con: "DuckDBPyConnection", *, bin_pm: bool, guided: bool) -> Iterator[Block]:
    searches = ["in streams", "in candidates", *["by the blind search"] * guided]
    for column, unit in _UNITS.items():
        value = _PM_BINS if column == "pm" and bin_pm else column
        if rows := con.sql(_SHARES.format(value=value, column=column)).fetchall():
            columns = [f"{column} [{unit}]", "simulated", *searches]
            yield Rows(columns, [row[: len(columns)] for row in rows])
            yield ""
    outside = "SELECT count(*) FROM injections WHERE patch_id IS NOT NULL AND n_stars = 0"
    if n := con.sql(outside).fetchall()[0][0]:
        yield f"Simulated streams wholly outside the catalogue, and not counted: {n}.\n"


def _members(con: "DuckDBPyConnection") -> Iterator[Block]:
    files = con.sql("FROM injections WHERE patch_id IS NULL ORDER BY name").to_arrow_table()
    for row in files.to_pylist():
        yield f"{row['name']}: {row['n_stars']:,} stars added, {row['n_searchable']:,} searchable."
        for kind, piece in (("stream", "protocluster_sigma"), ("candidate", "fit_significance")):
            if row[f"{kind}_recovered"]:
                yield (
                    f"  Recovered as {kind} {row[f'{kind}_id']}, at significance "
                    f"{row[f'{kind}_significance']:.1f}: {row[f'{kind}_purity']:.0%} pure, "
                    f"{row[f'{kind}_completeness']:.0%} complete."
                )
                if kind == "candidate" and row["found_by"] == "guided":
                    yield "  Only the guided search finds it."
            else:
                near = (
                    f" Its best {piece.split('_')[0]} has {row[piece]:.1f}." if row[piece] else ""
                )
                yield f"  Not recovered in `{kind}s`.{near}"
        if not (row["stream_recovered"] and row["candidate_recovered"]):
            yield f"  Stars removed, cut by cut:{'' if row['losses'] else ' none.'}"
            for loss in filter(None, row["losses"].split("; ")):
                yield f"    {loss}"
        yield ""
