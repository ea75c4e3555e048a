"""Build the stale tables of one partition: write aside, check, publish."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vmduck.errors import VmduckError
from vmduck.files import checksum
from vmduck.warehouse.checkpoints import Checkpoints
from vmduck.warehouse.checks import CheckFailed, Suite
from vmduck.warehouse.freshness import Freshness, Task
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.queries import ROW_GROUP
from vmduck.warehouse.snapshot import create_view, new_connection
from vmduck.warehouse.table import (
    File,
    Run,
    Spread,
    Step,
    Table,
    one_by_one,
    quote_name,
    quote_text,
    read_files,
)
from vmduck.warehouse.version import VERSION
from vmduck.warehouse.workspace import SKY, Part, Workspace

if TYPE_CHECKING:
    import pyarrow as pa

_GB = 2  # that DuckDB may use for one patch, before it sorts and joins on disk


@dataclass(frozen=True)
class Hardware:
    """What a task may use. It is no part of any fingerprint."""

    threads: int
    device: str = "auto"
    spread: Spread = one_by_one  # for the work within a step of the whole sky


def describe(partition: str) -> str:
    return "whole sky" if partition == SKY else f"patch {partition}"


class Runner:
    """Runs one task. It needs only the workspace folder and its own DuckDB connection."""

    def __init__(
        self, workspace: Workspace, graph: Graph, task: Task, hardware: Hardware, reporter: Reporter
    ) -> None:
        self.workspace, self.graph, self.task = workspace, graph, task
        self.hardware, self.reporter = hardware, reporter
        self.state = Freshness(workspace, graph, task)
        self.made: list[str] = []
        self._shown: set[str] = set()

    def run(self, steps: Iterable[Step]) -> None:
        """Bring these steps up to date."""
        import duckdb

        with (
            self.workspace.staging() as self._scratch,
            new_connection(self.graph, self.hardware.threads) as self.con,
        ):
            self.con.execute(f"SET temp_directory = {quote_text(self._scratch / 'spill')}")
            if self.task.partition != SKY:
                self.con.execute(f"SET memory_limit = '{max(_GB, self.hardware.threads // 2)}GB'")
            for step in self.state.own(steps):
                if self.state.accept(step, thorough=True):
                    self.reporter.revise(self.task.partition, step.name, 0.0)
                    continue
                try:
                    self._build(step)
                except duckdb.Error as error:
                    raise VmduckError(f"Could not make {step.name}: {error}") from error
                self.made += [table.name for table in step.tables]
                self.reporter.advance(self.task.partition, step.name, 1.0)

    def _build(self, step: Step) -> None:
        partition = self.task.partition
        self.reporter.advance(partition, step.name, 0.0)
        started = time.perf_counter()
        self._show(step.inputs)
        checkpoints = Checkpoints(self.workspace.checkpoints(step.name, partition), step.definition)
        staged = self._write_aside(step, checkpoints)
        sizes = {table.name: self._count(table) for table in step.tables}
        checks = {table.name: self._check(table, step, sizes[table.name]) for table in step.tables}
        fingerprint = self.state.fingerprint(step)
        parts = {}
        for name, rules in checks.items():
            facts: dict[str, Any] = {
                "rows": sizes[name],
                "fingerprint": fingerprint,
                "inputs": self.state.inputs(step, sources=False),
                "seconds": round(time.perf_counter() - started, 3) if name == step.name else 0.0,
                "checks": rules,
            }
            if step.view_sql:
                digest = checksum(staged[name]) if step.held else fingerprint
                parts[name] = Part(None, digest, meta={"version": VERSION}, **facts)
            else:
                parts[name] = self.workspace.store(staged[name], name, partition, **facts)
        self.workspace.publish(partition, parts)
        self.state.current |= parts
        checkpoints.sweep()

    def _write_aside(self, step: Step, checkpoints: Checkpoints | None = None) -> dict[str, Path]:
        """Make the step's tables, visible to this connection alone."""
        if step.view_sql and not step.held:
            create_view(self.con, self.workspace, self.graph, step.name, [])
            return {}
        run = Run(
            settings=step.settings_read(self.task.settings),
            threads=self.hardware.threads,
            device=self.hardware.device,
            progress=lambda done: self.reporter.advance(self.task.partition, step.name, done),
            note=self.reporter.note,
            files={table: self._files(table) for table in step.scans},
            spread=self.hardware.spread,
            revise=lambda cost: self.reporter.revise(self.task.partition, step.name, cost),
            checkpoints=checkpoints,
        )
        staged = {}
        with self.workspace.staging() as scratch:
            made = step.make(self.con, replace(run, scratch=scratch))
        for table, rows in zip(step.tables, made, strict=True):
            path = staged[table.name] = self._scratch / f"{table.name}.parquet"
            self._write(table, rows, path, to_keep=not step.held)
            view = quote_name(table.name)
            self.con.execute(f"CREATE OR REPLACE VIEW {view} AS {read_files([path])}")
        if step.held:
            self._shown.add(step.name)
        return staged

    def _files(self, table: str) -> dict[str, File]:
        return {
            partition: File(str(self.workspace.folder / part.file), part.meta)
            for partition, part in self.state.parts(table).items()
            if part and part.file and part.rows
        }

    def _write(
        self, table: Table, rows: "pa.Table | pa.RecordBatchReader", path: Path, *, to_keep: bool
    ) -> None:
        """In key order, which a query's batches are in already."""
        import duckdb
        import pyarrow as pa

        from vmduck.warehouse.parquet import write_rows

        if isinstance(rows, pa.Table) and table.key:
            order = ", ".join(quote_name(column) for column in table.key)
            rows = self.con.from_arrow(rows).order(order).to_arrow_reader(ROW_GROUP)
        try:
            rows = rows.to_reader() if isinstance(rows, pa.Table) else rows
            write_rows(rows, path, to_keep=to_keep, grouped_by=table.grouped_by)
        except OSError as error:
            if error.errno:
                raise
            raise duckdb.Error(str(error)) from error  # a query that fails midway

    def _count(self, table: Table) -> int:
        ((rows,),) = self.con.execute(f"SELECT count(*) FROM {quote_name(table.name)}").fetchall()
        return int(rows)

    def _check(self, table: Table, step: Step, n_rows: int) -> list[str]:
        suite = Suite.load(self.graph.suites, table)
        self._show(suite.rows.inputs - {own.name for own in step.tables})
        try:
            return suite.validate(self.con, describe(self.task.partition), n_rows)
        except CheckFailed as failure:
            raise CheckFailed(f"{failure}\nIt was not published.") from None

    def _show(self, tables: Iterable[str]) -> None:
        """Give the connection this partition's view of some tables."""
        for name in tables:
            if name in self._shown:
                continue
            step = self.graph.maker.get(name)
            if step and step.view_sql:
                self._show(step.inputs)
            parts = [part for part in self.state.parts(name).values() if part]
            if len(parts) < len(self.state.parts(name)):
                raise VmduckError(f"{name} is needed before it is built. Run the build again.")
            if step and step.held and self.task.partition != SKY:
                self._write_aside(step)
            else:
                create_view(self.con, self.workspace, self.graph, name, parts)
            self._shown.add(name)
