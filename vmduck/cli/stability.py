"""`vmduck stability`."""

from typing import Annotated

import typer

from vmduck import api
from vmduck.cli.options import DEFAULT_FOLDER, DeviceOption, WorkspaceOption
from vmduck.cli.output import print_blocks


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
    result = api.stability(workspace, repeats=repeats, candidates=candidate or [], device=device)
    print_blocks(result.blocks())
