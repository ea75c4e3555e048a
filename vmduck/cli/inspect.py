"""`vmduck status`, `check`, `tables` and `settings`: look at a workspace without changing it."""

import json
from collections import Counter
from typing import Annotated

import typer

from vmduck.cli.options import DEFAULT_FOLDER, Format, FormatOption, WorkspaceOption
from vmduck.cli.output import print_rows
from vmduck.errors import VmduckError


def status(workspace: WorkspaceOption = DEFAULT_FOLDER, style: FormatOption = Format.table) -> None:
    """Show each table's rows, freshness, checks and time taken."""
    from vmduck.pipeline.graph import open_snapshot
    from vmduck.pipeline.status import TableStatus, table_statuses

    print_rows(TableStatus._fields, table_statuses(open_snapshot(workspace)), style)


def check(workspace: WorkspaceOption = DEFAULT_FOLDER) -> None:
    """Verify every published file, and run every table's expectations again."""
    from vmduck.pipeline.graph import open_snapshot
    from vmduck.warehouse.audit import audit

    findings = list(audit(open_snapshot(workspace)))
    partitions = Counter(finding.table for finding in findings)
    failures = Counter(finding.table for finding in findings if finding.problem)
    rules = {finding.table: finding.rules_passed for finding in findings if not finding.problem}
    print_rows(
        ["table", "partitions", "rules", "result"],
        [
            (table, n, rules.get(table), f"{failures[table]} failed" if failures[table] else "ok")
            for table, n in partitions.items()
        ],
    )
    if failures:
        raise VmduckError("\n".join(finding.problem for finding in findings if finding.problem))


def tables(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[TABLE]...", help="By default, all.")
    ] = None,
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    style: FormatOption = Format.table,
) -> None:
    """Describe the tables, with each column's type, unit and meaning."""
    from vmduck.pipeline.graph import workspace_graph
    from vmduck.warehouse.workspace import Workspace

    graph = workspace_graph(Workspace(workspace))
    chosen = [graph.table(name) for name in names or graph.tables]
    header = ["column", "type", "unit", "meaning"]
    rows = {t.name: [(c.name, c.type, c.unit, c.meaning) for c in t.columns] for t in chosen}
    if style != Format.table:
        print_rows(["table", *header], [(t, *row) for t in rows for row in rows[t]], style)
        return
    for table in chosen:
        print(f"{table.name}: {table.meaning}\n")
        print_rows(header, rows[table.name])
        print()


def settings(
    workspace: WorkspaceOption = DEFAULT_FOLDER, style: FormatOption = Format.table
) -> None:
    """List every setting, with its value in the workspace and its default."""
    from vmduck.settings.file import SettingsFile

    rows = [
        (key, json.dumps(value), json.dumps(default), meaning)
        if style == Format.table
        else (key, value, default, meaning)
        for key, value, default, meaning in SettingsFile(workspace).listing()
    ]
    print_rows(["setting", "value", "default", "meaning"], rows, style)
