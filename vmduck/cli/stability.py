"""`vmduck stability`."""

from typing import Annotated

import typer

from vmduck.cli.options import DEFAULT_FOLDER, DeviceOption, WorkspaceOption

_SUMMARY = """
    SELECT
        candidate_id,
        round(significance, 1) AS significance,
        n_regions,
        format('{} of {}', n_as_candidate, n_repeats) AS as_candidate,
        format('{:.1f} to {:.1f}', min_significance, max_significance) AS refits,
        format('{} of {}', n_as_protocluster, n_repeats) AS as_protocluster,
        format('{:.1f} to {:.1f}', min_sigma, max_sigma) AS sigmas
    FROM candidate_stability JOIN candidates USING (candidate_id)
    ORDER BY candidate_id
"""


def stability(
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    repeats: Annotated[int, typer.Option(metavar="N", help="Retrainings.")] = 3,
    candidate: Annotated[
        list[int] | None,
        typer.Option(metavar="ID", help="Check only this candidate. May be repeated."),
    ] = None,
    device: DeviceOption = "auto",
) -> None:
    """Retrain candidates' regions with new seeds, and count how often each returns.

    The counts go to the table candidate_stability. No other table changes.
    """
    from vmduck.api import connect
    from vmduck.cli.console import ConsoleReporter
    from vmduck.cli.output import print_rows
    from vmduck.experiments.stability import check_stability
    from vmduck.warehouse.workspace import Workspace

    with ConsoleReporter() as reporter:
        source = Workspace.open(workspace)
        check_stability(
            source, reporter, repeats=repeats, candidates=candidate or [], device=device
        )
    with connect(workspace) as con:
        summary = con.sql(_SUMMARY)
        print_rows(summary.columns, summary.fetchall())
