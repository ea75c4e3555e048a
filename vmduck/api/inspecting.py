"""Look at a workspace without changing it."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from vmduck.api.calls import public
from vmduck.api.values import DEFAULT_WORKSPACE, several
from vmduck.errors import VmduckError
from vmduck.query.display import Rows


class ChecksFailed(VmduckError):
    rows: Rows


@public
def status(workspace: str | Path = DEFAULT_WORKSPACE) -> Rows:
    """Each table's rows, freshness, checks and time taken.

    >>> [row.table for row in status("w") if row.state != "fresh"]  # doctest: +SKIP
    """
    from vmduck.pipeline.graph import open_snapshot
    from vmduck.pipeline.status import TableStatus, table_statuses

    return Rows(TableStatus._fields, table_statuses(open_snapshot(workspace)))


@public
def check(workspace: str | Path = DEFAULT_WORKSPACE) -> Rows:
    """Verify every published file, and run every table's expectations again.

    A failure raises `VmduckError`, whose `rows` has the result for each table.
    """
    from vmduck.pipeline.graph import open_snapshot
    from vmduck.warehouse.audit import audit

    findings = list(audit(open_snapshot(workspace)))
    partitions = Counter(finding.table for finding in findings)
    failures = Counter(finding.table for finding in findings if finding.problem)
    rules = {finding.table: finding.rules_passed for finding in findings if not finding.problem}
    rows = Rows(
        ["table", "partitions", "rules", "result"],
        [
            (table, n, rules.get(table), f"{failures[table]} failed" if failures[table] else "ok")
            for table, n in partitions.items()
        ],
    )
    if failures:
        error = ChecksFailed("\n".join(finding.problem for finding in findings if finding.problem))
        error.rows = rows
        raise error
    return rows


@public
def list_tables(workspace: str | Path = DEFAULT_WORKSPACE, names: str | Sequence[str] = ()) -> Rows:
    """Do what `vmduck tables` does: give each column's type, unit and meaning.

    >>> list_tables("w", "candidates")  # doctest: +SKIP
    """
    from vmduck.pipeline.graph import workspace_graph
    from vmduck.warehouse.workspace import Workspace

    graph = workspace_graph(Workspace(workspace))
    chosen = [graph.table(str(name)) for name in dict.fromkeys(several(names) or graph.tables)]
    return Rows(
        ["table", "column", "type", "unit", "meaning", "table_meaning"],
        [(t.name, c.name, c.type, c.unit, c.meaning, t.meaning) for t in chosen for c in t.columns],
    )


@public
def list_settings(workspace: str | Path = DEFAULT_WORKSPACE) -> Rows:
    """Do what `vmduck settings` does: give each setting's value, default and meaning.

    >>> {row.setting: row.value for row in list_settings("w")}["seed"]  # doctest: +SKIP
    """
    from vmduck.settings.file import SettingsFile

    listing = SettingsFile(Path(workspace).expanduser()).listing()
    return Rows(["setting", "value", "default", "meaning"], listing)
