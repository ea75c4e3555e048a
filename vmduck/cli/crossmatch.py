"""`vmduck crossmatch` and its subcommands."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vmduck import api
from vmduck.cli.options import (
    DEFAULT_FOLDER,
    ColumnOption,
    UserOption,
    WorkspaceOption,
    ask_password,
    parse_columns,
)
from vmduck.cli.output import print_blocks, print_note

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Compare the results with known streams, Gaia DR3 or your own files.",
)


class By(StrEnum):
    position = "position"
    id = "id"


FileArgument = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="Any format that ingest reads. 'FILE[NAME]' picks a table."
    ),
]
RadiusOption = Annotated[float, typer.Option(metavar="ARCSEC", help="Radius of a match.")]
NameOption = Annotated[
    str | None, typer.Option(metavar="TEXT", help="Its name in the tables. By default the file's.")
]


@app.command()
def galstreams(
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    tracks: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A copy of the package's folder.")
    ] = None,
) -> None:
    """Label the results as known or new, and list the known streams that were not found."""
    print_blocks(api.crossmatch(workspace, "galstreams", tracks=tracks).blocks())


@app.command("gaia-dr3")
def gaia_dr3(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE...]", help="DR3 stars. With none, the archive is asked."),
    ] = None,
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    neighbours: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Rows of dr2_neighbourhood, or of dr3_neighbourhood for DR4."
        ),
    ] = None,
    radius: RadiusOption = 1.0,
    url: Annotated[
        str | None, typer.Option("--url", metavar="URL", help="A mirror of the Gaia archive.")
    ] = None,
    user: UserOption = None,
) -> None:
    """Attach DR3 measurements to the members, and see whether their proper motions tighten."""
    result = api.crossmatch(
        workspace,
        "gaia-dr3",
        files,
        neighbours=neighbours,
        radius=radius,
        url=url,
        user=user,
        password=lambda: ask_password(str(user)),
    )
    print_blocks(result.blocks())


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
    result = api.crossmatch(
        workspace,
        "stars",
        file,
        by=by,
        radius=radius,
        epoch=epoch,
        name=name,
        columns=parse_columns(column),
        out=out,
        force=force,
    )
    print_blocks(result.blocks())
    if not out:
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
    result = api.crossmatch(
        workspace,
        "objects",
        file,
        radius=radius,
        name_column=name_column,
        name=name,
        columns=parse_columns(column),
    )
    print_blocks(result.blocks())


@app.command()
def forget(
    name: Annotated[str, typer.Argument(help="galstreams, gaia-dr3, or the name of a file.")],
    workspace: WorkspaceOption = DEFAULT_FOLDER,
) -> None:
    """Remove a cross-match from the workspace."""
    api.crossmatch(workspace, "forget", name)
