"""`vmduck build`."""

from pathlib import Path
from typing import Annotated

import typer

from vmduck.cli.options import (
    DEFAULT_FOLDER,
    DeviceOption,
    SchedulerOption,
    WorkersOption,
    WorkspaceOption,
)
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
    from vmduck.cli.console import ConsoleReporter
    from vmduck.cli.summary import print_forecast, print_summary
    from vmduck.pipeline.building import changed_settings, run_build
    from vmduck.settings.file import parse_assignments
    from vmduck.warehouse.executors import Machines
    from vmduck.warehouse.workspace import Workspace

    machines = Machines(device, workers, scheduler)
    settings = parse_assignments(assignments or [])
    changes = changed_settings(workspace, settings, patch or [], add_patch or [], model)
    if dry_run and files:
        raise VmduckError(
            "--dry-run writes nothing, so it cannot ingest. Run `vmduck ingest` first."
        )
    with ConsoleReporter() as reporter:
        if dry_run:
            from vmduck.pipeline.forecast import forecast

            work = forecast(Workspace.open(workspace), changes, reporter, until, machines)
            print_forecast(work, machines)
            return
        run_build(
            Workspace(workspace), files or [], changes, reporter, until=until, machines=machines
        )
    print_summary(workspace, until)
