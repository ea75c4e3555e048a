"""`vmduck orbits` and `vmduck observing-list`."""

from pathlib import Path
from typing import Annotated

import typer

from vmduck import api
from vmduck.cli.crossmatch import By, NameOption
from vmduck.cli.options import DEFAULT_FOLDER, ColumnOption, WorkspaceOption, parse_columns
from vmduck.cli.output import print_blocks
from vmduck.settings.orbits import POTENTIALS


def orbits(
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    potential: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"One of {', '.join(POTENTIALS)}.")
    ] = None,
    spectra: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your velocities and metallicities.")
    ] = None,
    by: Annotated[By | None, typer.Option(help="How to match them; by position if it can.")] = None,
    radius: Annotated[
        float | None, typer.Option(metavar="ARCSEC", help="Radius of a match; 1 by default.")
    ] = None,
    epoch: Annotated[
        float | None, typer.Option(metavar="YEAR", help="Epoch of the file's positions.")
    ] = None,
    name: NameOption = None,
    column: ColumnOption = None,
) -> None:
    """Fit each candidate's distance and orbit, and predict its members' velocities.

    Later builds keep them fresh. With spectra, it says whether they confirm each candidate.
    'FILE[NAME]' picks an extension of a FITS file, or a group of an HDF5 file.
    """
    result = api.orbits(
        workspace,
        potential=potential,
        spectra=spectra,
        by=by,
        radius=radius,
        epoch=epoch,
        name=name,
        columns=parse_columns(column),
    )
    print_blocks(result.blocks())


def observing_list(
    out: Annotated[Path, typer.Argument(metavar="FILE", help="Such as run.fits or run.csv.")],
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    candidate: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A designation or id. Repeatable.")
    ] = None,
    epoch: Annotated[
        float | None, typer.Option(metavar="YEAR", help="Of the positions; today by default.")
    ] = None,
    min_probability: Annotated[float, typer.Option(metavar="P", help="Of membership.")] = 0.5,
    max_g: Annotated[float | None, typer.Option(metavar="MAG", help="Faintest G.")] = None,
    top: Annotated[int | None, typer.Option(metavar="N", help="Most stars of a candidate.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier file.")] = False,
) -> None:
    """Write members by probability and brightness, with their predicted velocities."""
    result = api.observing_list(
        workspace,
        out,
        candidates=candidate or [],
        epoch=epoch,
        min_probability=min_probability,
        max_g=max_g,
        top=top,
        force=force,
    )
    print_blocks(result.blocks())
