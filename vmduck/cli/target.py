"""`vmduck target`."""

from typing import Annotated

import typer

from vmduck import api
from vmduck.cli.options import DEFAULT_FOLDER, WorkspaceOption
from vmduck.cli.output import print_blocks


def target(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="Yours, or a cross-matched stream's or cluster's."),
    ] = None,
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    through: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RA,DEC[,PMRA,PMDEC]", help="A point of the track, or a cluster. Repeat it."
        ),
    ] = None,
    tolerance: Annotated[
        float, typer.Option(metavar="DEG", help="Standard error of the track's position.")
    ] = 0.5,
    pm_tolerance: Annotated[
        float, typer.Option(metavar="MAS/YR", help="Standard error of its proper motion.")
    ] = 0.5,
    remove: Annotated[bool, typer.Option("--remove", help="Forget this target.")] = False,
) -> None:
    """Search for one stream, along a rough track or around a cluster, or list such searches.

    The result is a detection or an upper limit, in target_results. It changes no candidate.
    """
    result = api.target(
        workspace,
        name,
        through=through or [],
        tolerance=tolerance,
        pm_tolerance=pm_tolerance,
        remove=remove,
    )
    print_blocks(result.blocks())
