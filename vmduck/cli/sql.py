"""`vmduck sql`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from vmduck.cli.options import DEFAULT_FOLDER, Format, FormatOption, WorkspaceOption
from vmduck.errors import VmduckError


def sql(
    query: Annotated[
        str | None, typer.Argument(help="Statements in DuckDB's SQL, or - for standard input.")
    ] = None,
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    file: Annotated[
        Path | None, typer.Option("--file", "-f", metavar="FILE", help="Run this file's SQL.")
    ] = None,
    style: FormatOption = Format.table,
) -> None:
    """Query the workspace's tables, read-only. With no query, open a prompt."""
    from vmduck.cli.prompt import Shell
    from vmduck.pipeline.graph import open_snapshot
    from vmduck.query.reading import reading, statements

    if file and query is not None:
        raise VmduckError("Give either a query or --file, not both.")
    snapshot = open_snapshot(workspace)
    text = _text(query, file)
    if text is not None and not statements(text):
        raise VmduckError("The query is empty. Try `vmduck sql 'FROM candidates'`.")
    with reading(snapshot) as con:
        shell = Shell(snapshot, con, style)
        if text is None:
            shell.interact()
        else:
            shell.run(text)


def _text(query: str | None, file: Path | None) -> str | None:
    """The SQL to run, or None for a prompt."""
    try:
        if file:
            return file.read_text(encoding="utf-8-sig")
        if query == "-" or (query is None and not sys.stdin.isatty()):
            return sys.stdin.read().removeprefix("\ufeff")
    except UnicodeError:
        raise VmduckError(f"{file or 'The input'} is not UTF-8 text. Save it as that.") from None
    if query and query.endswith(".sql") and len(query.split()) == 1:
        raise VmduckError(f"To run a file, use --file {query}.")
    return query
