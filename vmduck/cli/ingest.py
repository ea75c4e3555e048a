"""`vmduck ingest`."""

from typing import Annotated

import typer

from vmduck import api
from vmduck.cli.options import DEFAULT_FOLDER, ColumnOption, WorkspaceOption, parse_columns


def ingest(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files, folders or globs.")],
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    column: ColumnOption = None,
    release: Annotated[
        str | None, typer.Option(metavar="NAME", help="The files' release, such as DR2 or DR3.")
    ] = None,
    allow_mixed_releases: Annotated[
        bool, typer.Option("--allow-mixed-releases", help="Accept stars of another release.")
    ] = False,
) -> None:
    """Add the stars of Parquet, FITS, VOTable, HDF5, CSV and other tables to a workspace.

    'FILE[NAME]' picks an extension of a FITS file, or a group of an HDF5 file.
    """
    summary = api.ingest(
        workspace,
        files,
        columns=parse_columns(column),
        release=release,
        allow_mixed_releases=allow_mixed_releases,
    )
    print(summary)
