"""`vmduck export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vmduck import api
from vmduck.cli.options import DEFAULT_FOLDER, WorkspaceOption


class FileFormat(StrEnum):
    fits = "fits"
    votable = "votable"
    ecsv = "ecsv"
    mrt = "mrt"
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
    moc: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the searched sky as a MOC, in FITS.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier export.")] = False,
) -> None:
    """Write a table or query as FITS, VOTable, ECSV, MRT, CSV, Parquet or DuckDB.

    `vmduck export all.duckdb` writes every table into one stand-alone file.
    """
    print(
        api.export(
            workspace, source, out, format=style, galstreams=galstreams, moc=moc, force=force
        )
    )
