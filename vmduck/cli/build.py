"""`vmduck build`."""

from pathlib import Path
from typing import Annotated, Any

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
from vmduck.errors import VmduckError


def build(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="Ingested first.")
    ] = None,
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    patch: Annotated[
        list[str] | None,
        typer.Option(metavar="RA,DEC", help="Search a patch centred here. May be repeated."),
    ] = None,
    add_patch: Annotated[
        list[str] | None,
        typer.Option(metavar="RA,DEC", help="Search this patch as well as the present ones."),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="The scorer recipe, or a recipe file.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. May be repeated."),
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Make only this table and its inputs.")
    ] = None,
    device: DeviceOption = "auto",
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the work, with its time and disk, and stop.")
    ] = False,
) -> None:
    """Search for streams, making only the tables that are missing or stale.

    Without --patch, patches cover all the stars. --patch, --add-patch, --model and --set are
    saved in the workspace's vmduck.toml for later builds.
    """
    from vmduck.pipeline.summary import search_summary
    from vmduck.settings.file import parse_assignments

    options: dict[str, Any] = {
        "patches": patch or [],
        "add_patches": add_patch or [],
        "model": model,
        "settings": parse_assignments(assignments or []),
        "until": until,
        "device": device,
        "workers": workers,
        "scheduler": scheduler,
    }
    if dry_run and files:
        raise VmduckError(
            "--dry-run writes nothing, so it cannot ingest. Run `vmduck ingest` first."
        )
    if dry_run:
        print_blocks(api.forecast(workspace, **options).blocks())
    else:
        api.build(workspace, files or [], **options)
        print_blocks(search_summary(workspace, until))
