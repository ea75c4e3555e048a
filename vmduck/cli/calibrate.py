"""`vmduck calibrate`."""

from typing import Annotated

import typer

from vmduck.cli.options import (
    DEFAULT_FOLDER,
    DeviceOption,
    SchedulerOption,
    WorkersOption,
    WorkspaceOption,
)

_BEST = """
    SELECT
        kind, round(significance, 2) AS above, n_real, n_null, round(n_false, 1) AS n_false,
        printf('%.0f%%', 100 * rate) AS rate, printf('%.0f%%', 100 * rate_limit) AS rate_limit
    FROM false_positive_rates WHERE best ORDER BY kind DESC
"""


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
    from vmduck.api import connect
    from vmduck.cli.console import ConsoleReporter
    from vmduck.cli.output import print_rows
    from vmduck.cli.summary import print_summary
    from vmduck.experiments.calibration.calibrating import run_calibration
    from vmduck.warehouse.executors import Machines
    from vmduck.warehouse.workspace import Workspace

    machines = Machines(device, workers, scheduler)
    with ConsoleReporter() as reporter:
        result = run_calibration(
            Workspace(workspace), files or [], reporter, n_patches=patches, machines=machines
        )
    print_summary(workspace)
    print(f"\nPatches searched without streams: {result.n_patches}, in {result.workspace}")
    with connect(workspace) as con:
        best = con.sql(_BEST)
        if rows := best.fetchall():
            print("The thresholds with the lowest 95% limit on the false-positive rate:")
            print_rows(best.columns, rows)
            print("`false_positive_rates` has every other threshold.")
