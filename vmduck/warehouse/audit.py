"""Verify what is published: every file's checksum, and every table's suite."""

from collections.abc import Iterator
from dataclasses import dataclass

from vmduck.warehouse.checks import CheckFailed, Suite
from vmduck.warehouse.runner import describe
from vmduck.warehouse.snapshot import Snapshot, create_view, new_connection
from vmduck.warehouse.workspace import SKY, Part


@dataclass(frozen=True)
class Finding:
    table: str
    partition: str
    rules_passed: int = 0
    problem: str | None = None


def audit(snapshot: Snapshot) -> Iterator[Finding]:
    """One finding for each table and partition. Nothing is changed."""
    for partition in [*snapshot.manifest.patches, SKY]:
        yield from _audit_partition(snapshot, partition)


def _audit_partition(snapshot: Snapshot, partition: str) -> Iterator[Finding]:
    import duckdb

    workspace, graph = snapshot.workspace, snapshot.graph
    own: dict[str, list[Part]] = {}
    older: set[str] = set()  # tables that lack some of today's columns, or are not built
    with new_connection(graph) as con:
        for name in graph.tables:
            part = snapshot.parts.get(name, {}).get(partition)
            if part:
                own[name] = [part]
            elif partition == SKY and name in graph.sources:
                own[name] = snapshot.parts_of(name)
            everything = (
                snapshot.parts_of(name) if partition == SKY or name in graph.sources else []
            )
            shown = own.get(name, everything)
            whole = create_view(con, workspace, graph, name, shown)
            if not whole or not (shown or name in graph.sources):
                older.add(name)
        for name, parts in own.items():
            remedy = "Run `vmduck build` to remake it."
            if name in graph.sources:
                remedy += " If that does not, load its file, or run its command, again."
            faults = [
                f"{part.file} is {fault}. {remedy}"
                for part in parts
                if (fault := workspace.damage(part, thorough=True))
            ]
            if faults:
                yield Finding(name, partition, problem="\n".join(faults))
                continue
            suite = Suite.load(graph.suites, graph.tables[name])
            if suite.rows.inputs & older:  # newer rules may be about what is not there
                suite = suite.only({rule for part in parts for rule in part.checks})
            try:
                rules = suite.validate(con, describe(partition), sum(part.rows for part in parts))
                yield Finding(name, partition, len(rules))
            except CheckFailed as failure:
                yield Finding(name, partition, problem=str(failure))
            except duckdb.Error:
                problem = f"{name} could not be checked: a table that it joins is unreadable."
                yield Finding(name, partition, problem=problem)
