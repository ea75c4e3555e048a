"""Each kind of cross-match: store the reference rows, make the matches, and sum them up."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vmduck.catalogs.formats.opening import short_name
from vmduck.catalogs.releases import SIMULATED, workspace_release
from vmduck.errors import VmduckError
from vmduck.pipeline import references
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.matching.tables import REFERENCE_DR3, REFERENCE_OBJECTS, REFERENCE_TRACKS
from vmduck.pipeline.readiness import require_built
from vmduck.query.display import Block, Rows
from vmduck.results.crossmatch import summaries
from vmduck.results.crossmatch.dr3 import Lookup
from vmduck.results.crossmatch.files import object_rows, star_rows
from vmduck.results.crossmatch.galstreams import package_folder, read_tracks
from vmduck.results.crossmatch.own_columns import with_status
from vmduck.results.crossmatch.refreshing import refresh
from vmduck.results.crossmatch.satellites import read_objects
from vmduck.results.crossmatch.stars import store_stars
from vmduck.results.export.exporting import Exported, check_file, export_arrow
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace


def match_galstreams(
    folder: Path, reporter: Reporter, *, tracks: Path | None = None
) -> list[Block]:
    target = _built(folder)
    package = package_folder(tracks)
    rows = {REFERENCE_TRACKS: read_tracks(package), REFERENCE_OBJECTS: read_objects(package)}
    references.store_together(target, references.GALSTREAMS, rows)
    return _match(target, reporter, [summaries.KNOWN, summaries.MISSED])


def match_dr3(
    folder: Path,
    reporter: Reporter,
    files: Sequence[Path],
    *,
    neighbours: Path | None = None,
    radius: float = 1.0,
    url: str | None = None,
    user: str | None = None,
    password: str = "",
) -> list[Block]:
    if files and (url or user):
        raise VmduckError("Give either files, or --url and --user for the archive, not both.")
    if neighbours and not files:
        raise VmduckError("--neighbours needs a file of DR3 stars too.")
    target = _built(folder)
    release = workspace_release(target)
    if not files and not url and release in (SIMULATED, "gdr2mock"):
        raise VmduckError("The stars are simulated, so the Gaia archive has none. Give a file.")
    with open_snapshot(folder).connect() as con:
        lookup = Lookup(con, release, radius)
        if files:
            lookup.read_files(files, neighbours)
        else:
            from vmduck.catalogs.fetch.client import TapClient
            from vmduck.catalogs.fetch.services import GAIA_ARCHIVE

            with TapClient(
                url or GAIA_ARCHIVE, user=user, password=password, reporter=reporter
            ) as client:
                lookup.ask(client, reporter)
        rows = lookup.counterparts()
    if rows["dr3_source_id"].null_count == len(rows):
        raise VmduckError(
            f"None of the {len(rows):,} members has a DR3 star within {radius:g} arcseconds. "
            "Check that the DR3 data cover them."
        )
    references.store(target, REFERENCE_DR3, references.GAIA_DR3, rows)
    return _match(target, reporter, [summaries.DR3])


def match_stars(
    folder: Path,
    reporter: Reporter,
    file: Path,
    *,
    by: str = "position",
    radius: float = 1.0,
    epoch: float | None = None,
    name: str | None = None,
    columns: Mapping[str, str] | None = None,
    out: Path | None = None,
    force: bool = False,
) -> list[Block]:
    if out:
        check_file(out, force=force)
    target, name = _built(folder), name or short_name(file)
    release = workspace_release(target)
    rows = star_rows(
        file, name, release, reporter, by_id=by == "id", radius=radius, epoch=epoch, columns=columns
    )
    own = store_stars(target, file, rows, columns, reporter, whole=bool(out))
    shown = [summaries.PRESENT, summaries.SHARED, summaries.STATUSES]
    blocks = _match(target, reporter, shown, name)
    if out:
        snapshot = open_snapshot(folder)
        count = export_arrow(snapshot, *with_status(snapshot, own, name), out, force=force)
        blocks.append(f"\n{Exported(out, count)}")
    return blocks


def match_objects(
    folder: Path,
    reporter: Reporter,
    file: Path,
    *,
    radius: float = 1800.0,
    name_column: str | None = None,
    name: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> list[Block]:
    target, name = _built(folder), name or short_name(file)
    rows = object_rows(
        file, name, reporter, radius=radius, name_column=name_column, columns=columns
    )
    references.store(target, REFERENCE_OBJECTS, name, rows)
    return _match(target, reporter, [summaries.OBJECTS])


def forget(folder: Path, reporter: Reporter, name: str) -> list[Block]:
    target = _built(folder)
    references.forget(target, name)
    refresh(target, reporter)
    return [f"The cross-match with {name} is removed."]


def _built(folder: Path) -> Workspace:
    workspace = Workspace.open(folder)
    require_built(workspace, ["streams", "candidates", "compact_objects"])
    return workspace


def _match(
    workspace: Workspace, reporter: Reporter, queries: list[str], *values: Any
) -> list[Block]:
    refresh(workspace, reporter)
    blocks: list[Block] = []
    with open_snapshot(workspace.folder).connect() as con:
        if con.sql("FROM reference_tracks WHERE is_default IS NULL LIMIT 1").fetchall():
            reporter.warn(
                "The stored copy of Galstreams lacks its widths, alternative tracks and clusters. "
                "Run `vmduck crossmatch galstreams` again."
            )
        for query in queries:
            blocks += ["", Rows.of(con.sql(query, params=values))]
    return blocks[1:]
