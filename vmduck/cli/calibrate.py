"""`vmduck calibrate`."""

from typing import Annotated

import typer

from vmduck import api
from vmduck.cli.options import (
    DEFAULT_FOLDER,
    DeviceOption,
    SchedulerOption,
    WorkersOption,
    WorkspaceOption,
)
from vmduck.cli.output import print_blocks


def calibrate(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="A catalogue without streams, such as gdr2mock."),
    ] = None,
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    patches: Annotated[
        int | None, typer.Option(metavar="N", help="Search only N patches, spread over the sky.")
    ] = None,
    device: DeviceOption = "auto",
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Measure false positives, by repeating the search on a sky without streams.

    Without files, that sky is a smooth twin of your own stars. An interrupted run goes on.
    """
    result = api.calibrate(
        workspace, files or [], patches=patches, device=device, workers=workers, scheduler=scheduler
    )
    print_blocks(result.blocks())
