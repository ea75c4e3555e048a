"""`vmduck export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vmduck.cli.options import DEFAULT_FOLDER, WorkspaceOption
from vmduck.errors import VmduckError


class FileFormat(StrEnum):
    fits = "fits"
    votable = "votable"
    ecsv = "ecsv"
    csv = "csv"
    parquet = "parquet"
    duckdb = "duckdb"


def export(
    source: Annotated[
        str | None, typer.Argument(metavar="[TABLE|QUERY]", help="A table, or one SELECT.")
    ] = None,
    out: Annotated[Path | None, typer.Argument(metavar="[OUT]", help="The file to write.")] = None,
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    style: Annotated[
        FileFormat | None, typer.Option("--format", help="By default, from OUT's extension.")
    ] = None,
    galstreams: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the candidates' tracks in Galstreams' layout."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier export.")] = False,
) -> None:
    """Write a table or query as FITS, VOTable, ECSV, CSV, Parquet or DuckDB.

    `vmduck export all.duckdb` writes every table into one stand-alone file.
    """
    from vmduck.cli.output import print_note
    from vmduck.pipeline.graph import open_snapshot

    if galstreams:
        from vmduck.results.export.galstreams import export_tracks

        if source or style:
            raise VmduckError("--galstreams takes no table, file or --format. Export those apart.")
        count = export_tracks(open_snapshot(workspace), galstreams, force=force)
        print(f"Wrote {count:,} track{'s' * (count != 1)} to {galstreams}.")
        return
    if source and out is None and (style == FileFormat.duckdb or source.endswith(".duckdb")):
        out, source = Path(source), None
    if out is None:
        raise VmduckError(
            "Name a table or query and a file, as in `vmduck export candidates candidates.fits`."
        )
    from vmduck.results.export.exporting import export_rows

    count = export_rows(open_snapshot(workspace), source, out, print_note, style, force=force)
    print(f"Wrote {count:,} row{'s' * (count != 1)} to {out}.")
