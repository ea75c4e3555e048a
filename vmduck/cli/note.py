"""`vmduck note`."""

from typing import Annotated

import typer

from vmduck import api
from vmduck.cli.options import DEFAULT_FOLDER, Format, FormatOption, WorkspaceOption
from vmduck.cli.output import print_rows


def note(
    candidate: Annotated[
        str | None,
        typer.Argument(metavar="[CANDIDATE]", help="A designation, an alias or a candidate_id."),
    ] = None,
    text: Annotated[str | None, typer.Argument(metavar="[TEXT]", help="A note to add.")] = None,
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    verdict: Annotated[
        str | None,
        typer.Option(metavar="WORD", help="confirmed, likely, doubtful, rejected, or none."),
    ] = None,
    remove: Annotated[
        int | None, typer.Option(metavar="NOTE_ID", help="Delete this entry.")
    ] = None,
    style: FormatOption = Format.table,
) -> None:
    """Add a note or verdict that follows a candidate through rebuilds, or list them."""
    entries = api.note(workspace, candidate, text, verdict=verdict, remove=remove)
    print_rows(entries.names, entries, style)
