"""`vmduck crossmatch` and its subcommands."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vmduck.cli.options import DEFAULT_FOLDER, WorkspaceOption
from vmduck.cli.output import print_note, print_rows
from vmduck.errors import VmduckError

if TYPE_CHECKING:
    from vmduck.warehouse.workspace import Workspace

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Compare the results with known streams, Gaia DR3 or your own files.",
)


class By(StrEnum):
    position = "position"
    id = "id"


FileArgument = Annotated[Path, typer.Argument(metavar="FILE", help="Any format that ingest reads.")]
RadiusOption = Annotated[float, typer.Option(metavar="ARCSEC", help="Radius of a match.")]
NameOption = Annotated[
    str | None, typer.Option(metavar="TEXT", help="Its name in the tables. By default the file's.")
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(metavar="STANDARD=YOURS", help="Name a column, as in ra=alpha. Repeatable."),
]

_KNOWN = """
    SELECT kind, result_id AS id, label, name, round(overlap, 1) AS overlap,
        round(separation, 2) AS separation, round(pm_difference, 2) AS pm_difference, alongside
    FROM known_matches LEFT JOIN streams USING (stream_id)
    WHERE kind = 'candidate' OR significant OR label <> 'new'
    ORDER BY kind, id
"""
_MISSED = """
    SELECT name AS not_found, round(length, 1) AS length, round(pmra, 1) AS pmra,
        round(pmdec, 1) AS pmdec
    FROM known_missed ORDER BY known_missed.length DESC, name
"""
_DR3 = """
    SELECT kind, result_id AS id, members, matched, ambiguous, with_rv,
        round(scatter_before, 3) AS scatter_before, round(scatter_after, 3) AS scatter_after,
        tightens
    FROM (
        SELECT kind, result_id, count(*) AS members, count(dr3_source_id) AS matched,
            count_if(ambiguous) AS ambiguous, count(radial_velocity) AS with_rv
        FROM dr3_matches GROUP BY ALL
    ) LEFT JOIN dr3_scatter USING (kind, result_id)
    ORDER BY kind, id
"""
_PRESENT = """
    SELECT count(*) AS rows_in_file, count(DISTINCT source_id) AS in_workspace,
        count(DISTINCT source_id) FILTER (WHERE searchable) AS searchable,
        count(*) FILTER (WHERE ambiguous) AS ambiguous
    FROM reference_rows LEFT JOIN catalog_stars USING (catalog, entry) WHERE catalog = ?
"""
_SHARED = """
    SELECT kind, result_id AS id, n_shared, round(purity, 3) AS purity,
        round(completeness, 3) AS completeness,
        round(searchable_completeness, 3) AS searchable_completeness
    FROM catalog_matches WHERE catalog = ? ORDER BY n_shared DESC, kind, id
"""
_STATUSES = """
    SELECT status, reason, count(*) AS n_rows FROM catalog_status WHERE catalog = ?
    GROUP BY status, reason
    ORDER BY list_position(['member', 'searched', 'cut', 'outside', 'absent'], status), reason
"""
_OBJECTS = """
    SELECT object_id, round(ra, 3) AS ra, round(dec, 3) AS dec, name,
        round(separation, 3) AS separation
    FROM compact_objects LEFT JOIN object_names USING (object_id) ORDER BY object_id
"""


@app.command()
def galstreams(
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    tracks: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A copy of the package's folder.")
    ] = None,
) -> None:
    """Label the results as known or new, and list the known streams that were not found."""
    from vmduck.pipeline.matching.tables import REFERENCE_TRACKS
    from vmduck.pipeline.references import GALSTREAMS, store
    from vmduck.results.crossmatch.galstreams import read_tracks

    target = _built(workspace)
    store(target, REFERENCE_TRACKS, GALSTREAMS, read_tracks(tracks))
    _match(target, [_KNOWN, _MISSED])


@app.command("gaia-dr3")
def gaia_dr3(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE...]", help="DR3 stars. With none, the archive is asked."),
    ] = None,
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    neighbours: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Rows of gaiadr3.dr2_neighbourhood.")
    ] = None,
    radius: RadiusOption = 1.0,
    url: Annotated[
        str | None, typer.Option("--url", metavar="URL", help="A mirror of the Gaia archive.")
    ] = None,
) -> None:
    """Attach DR3 measurements to the members, and see whether their proper motions tighten."""
    from vmduck.api import connect
    from vmduck.catalogs.releases import SIMULATED, workspace_release
    from vmduck.cli.console import ConsoleReporter
    from vmduck.pipeline.matching.tables import REFERENCE_DR3
    from vmduck.pipeline.references import GAIA_DR3, store
    from vmduck.results.crossmatch.dr3 import Lookup

    if files and url:
        raise VmduckError("Give either files or --url, not both.")
    if neighbours and not files:
        raise VmduckError("--neighbours needs a file of DR3 stars too.")
    target = _built(workspace)
    release = workspace_release(target)
    if not files and not url and release in (SIMULATED, "gdr2mock"):
        raise VmduckError("The stars are simulated, so the Gaia archive has none. Give a file.")
    with ConsoleReporter() as reporter, connect(workspace) as con:
        lookup = Lookup(con, release, radius)
        if files:
            lookup.read_files(files, neighbours)
        else:
            from vmduck.catalogs.fetch.client import TapClient
            from vmduck.catalogs.fetch.services import GAIA_ARCHIVE

            with TapClient(url or GAIA_ARCHIVE, reporter=reporter) as client:
                lookup.ask(client, reporter)
        rows = lookup.counterparts()
    if rows["dr3_source_id"].null_count == len(rows):
        raise VmduckError(
            f"None of the {len(rows):,} members has a DR3 star within {radius:g} arcseconds. "
            "Check that the DR3 data cover them."
        )
    store(target, REFERENCE_DR3, GAIA_DR3, rows)
    _match(target, [_DR3])


@app.command()
def stars(
    file: FileArgument,
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    by: Annotated[By, typer.Option(help="Ids agree only within a Gaia release.")] = By.position,
    radius: RadiusOption = 1.0,
    epoch: Annotated[
        float | None, typer.Option(metavar="YEAR", help="Epoch of the file's positions.")
    ] = None,
    name: NameOption = None,
    column: ColumnOption = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Write your rows, each with its status."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier --out.")] = False,
) -> None:
    """Give the status of each star of a file, and each result's purity and completeness."""
    from vmduck.catalogs.releases import workspace_release
    from vmduck.cli.console import ConsoleReporter
    from vmduck.pipeline.graph import open_snapshot
    from vmduck.results.crossmatch.files import star_rows
    from vmduck.results.crossmatch.own_columns import with_status
    from vmduck.results.crossmatch.stars import store_stars
    from vmduck.results.export.exporting import check_file, export_arrow

    if out:
        check_file(out, force=force)
    target, name = _built(workspace), name or file.name
    with ConsoleReporter() as reporter:
        rows = star_rows(
            file,
            name,
            workspace_release(target),
            reporter,
            by_id=by == By.id,
            radius=radius,
            epoch=epoch,
            columns=_columns(column),
        )
        own = store_stars(target, file, rows, _columns(column), reporter, whole=bool(out))
    _match(target, [_PRESENT, _SHARED, _STATUSES], name)
    if out:
        count = export_arrow(*with_status(open_snapshot(workspace), own, name), out, force=force)
        print(f"\nWrote {count:,} row{'s' * (count != 1)} to {out}.")
    else:
        print_note("Each row's status is in `catalog_status`. --out FILE writes it beside yours.")


@app.command()
def objects(
    file: FileArgument,
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    radius: RadiusOption = 1800.0,
    name_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column of the objects' names.")
    ] = None,
    name: NameOption = None,
    column: ColumnOption = None,
) -> None:
    """Name the compact objects from a file of clusters or dwarfs."""
    from vmduck.cli.console import ConsoleReporter
    from vmduck.pipeline.matching.tables import REFERENCE_OBJECTS
    from vmduck.pipeline.references import store
    from vmduck.results.crossmatch.files import object_rows

    target, name = _built(workspace), name or file.name
    with ConsoleReporter() as reporter:
        rows = object_rows(
            file, name, reporter, radius=radius, name_column=name_column, columns=_columns(column)
        )
    store(target, REFERENCE_OBJECTS, name, rows)
    _match(target, [_OBJECTS])


@app.command()
def forget(
    name: Annotated[str, typer.Argument(help="galstreams, gaia-dr3, or the name of a file.")],
    workspace: WorkspaceOption = DEFAULT_FOLDER,
) -> None:
    """Remove a cross-match from the workspace."""
    from vmduck.pipeline import references

    target = _built(workspace)
    references.forget(target, name)
    _match(target, [])


def _built(folder: Path) -> "Workspace":
    from vmduck.pipeline.readiness import require_built
    from vmduck.warehouse.workspace import Workspace

    workspace = Workspace.open(folder)
    require_built(workspace, ["streams", "candidates", "compact_objects"])
    return workspace


def _columns(pairs: list[str] | None) -> dict[str, str]:
    columns = {}
    for pair in pairs or []:
        standard, _, own = pair.partition("=")
        if not own:
            raise VmduckError(f"--column {pair} must be STANDARD=YOURS, as in ra=alpha.")
        columns[standard.strip()] = own.strip()
    return columns


def _match(workspace: "Workspace", summaries: list[str], *values: Any) -> None:
    from vmduck.api import connect
    from vmduck.cli.console import ConsoleReporter
    from vmduck.results.crossmatch.refreshing import refresh

    with ConsoleReporter() as reporter:
        refresh(workspace, reporter)
    with connect(workspace.folder) as con:
        for index, query in enumerate(summaries):
            result = con.sql(query, params=values)
            print(end="\n" if index else "")
            print_rows(result.columns, result.fetchall())
