"""`vmduck status`, `check`, `tables` and `settings`: look at a workspace without changing it."""

import json
from itertools import groupby
from typing import Annotated

import typer

from vmduck import api
from vmduck.api.inspecting import ChecksFailed
from vmduck.cli.options import DEFAULT_FOLDER, Format, FormatOption, WorkspaceOption
from vmduck.cli.output import print_rows


def status(workspace: WorkspaceOption = DEFAULT_FOLDER, style: FormatOption = Format.table) -> None:
    """Show each table's rows, freshness, checks and time taken."""
    rows = api.status(workspace)
    print_rows(rows.names, rows, style)


def check(workspace: WorkspaceOption = DEFAULT_FOLDER) -> None:
    """Verify every published file, and run every table's expectations again."""
    try:
        rows = api.check(workspace)
    except ChecksFailed as error:
        print_rows(error.rows.names, error.rows)
        raise
    print_rows(rows.names, rows)


def tables(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[TABLE]...", help="By default, all.")
    ] = None,
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    style: FormatOption = Format.table,
) -> None:
    """Describe the tables, with each column's type, unit and meaning."""
    rows = api.list_tables(workspace, names or [])
    if style != Format.table:
        print_rows(rows.names[:5], [row[:5] for row in rows], style)
        return
    for title, columns in groupby(rows, lambda row: f"{row.table}: {row.table_meaning}\n"):
        print(title)
        print_rows(rows.names[1:5], [row[1:5] for row in columns])
        print()


def settings(
    workspace: WorkspaceOption = DEFAULT_FOLDER, style: FormatOption = Format.table
) -> None:
    """List every setting, with its value in the workspace and its default."""
    rows = [
        (key, json.dumps(value), json.dumps(default), meaning)
        if style == Format.table
        else (key, value, default, meaning)
        for key, value, default, meaning in api.list_settings(workspace)
    ]
    print_rows(["setting", "value", "default", "meaning"], rows, style)
