"""`vmduck report`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vmduck import api
from vmduck.cli.options import DEFAULT_FOLDER, WorkspaceOption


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
    print(
        api.report(
            workspace,
            output,
            figures=figures,
            format=file_format,
            max_panels=max_panels,
            force=force,
        )
    )
