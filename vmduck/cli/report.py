"""`vmduck report`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vmduck.cli.options import DEFAULT_FOLDER, WorkspaceOption
from vmduck.errors import VmduckError


class FigureFormat(StrEnum):
    png = "png"
    pdf = "pdf"


def report(
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The page. By default, report.html in DIR."
        ),
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also write each figure here.")
    ] = None,
    file_format: Annotated[
        FigureFormat | None, typer.Option("--format", help="Of those files. By default, png.")
    ] = None,
    max_panels: Annotated[
        int, typer.Option(min=0, metavar="N", help="Draw only the best N results.")
    ] = 300,
    force: Annotated[
        bool, typer.Option("--force", help="Replace files that this command did not write.")
    ] = False,
) -> None:
    """Write the results as one HTML page that works offline."""
    if file_format and not figures:
        raise VmduckError("--format is for the figures' files. Add --figures FOLDER.")
    from vmduck.results.report.writing import write_report

    page = write_report(
        workspace,
        output,
        figures_folder=figures,
        file_format=(file_format or FigureFormat.png).value,
        max_panels=max_panels,
        force=force,
        progress=lambda message: typer.echo(message, err=True),
    )
    print(page)
