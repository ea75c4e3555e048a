"""Build the stale tables of one partition: write aside, check, publish."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from vmduck.errors import VmduckError
from vmduck.warehouse.checks import CheckFailed, Suite
from vmduck.warehouse.freshness import Freshness, Task
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.snapshot import create_view, new_connection
from vmduck.warehouse.table import (
    File,
    Run,
    Spread,
    Step,
    Table,
    quote_name,
    quote_text,
    read_files,
)
from vmduck.warehouse.version import VERSION
from vmduck.warehouse.workspace import SKY, Part, Workspace

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class Hardware:
    """What a task may use. It is no part of any fingerprint."""

    threads: int
    device: str = "auto"
    spread: Spread = map  # for the work within a step of the whole sky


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
            for step in self.state.own(steps):
                if not self.state.accept(step, thorough=True):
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
        staged = self._write_aside(step)
        checks = {table.name: self._check(table, step) for table in step.tables}
        fingerprint = self.state.fingerprint(step)
        parts = {}
        for name, rules in checks.items():
            ((rows,),) = self.con.execute(f"SELECT count(*) FROM {quote_name(name)}").fetchall()
            facts = {
                "rows": rows,
                "fingerprint": fingerprint,
                "inputs": self.state.inputs(step, sources=False),
                "seconds": round(time.perf_counter() - started, 3) if name == step.name else 0.0,
                "checks": rules,
            }
            if name in staged:
                parts[name] = self.workspace.store(staged[name], name, partition, **facts)
            else:
                parts[name] = Part(None, fingerprint, meta={"version": VERSION}, **facts)
        self.workspace.publish(partition, parts)
        self.state.current |= parts

    def _write_aside(self, step: Step) -> dict[str, Path]:
        """Make the step's tables, visible to this connection alone."""
        if step.view_sql:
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
        )
        staged = {}
        for table, rows in zip(step.tables, step.make(self.con, run), strict=True):
            path = staged[table.name] = self._scratch / f"{table.name}.parquet"
            self._write(table, rows, path)
            view = quote_name(table.name)
            self.con.execute(f"CREATE OR REPLACE VIEW {view} AS {read_files([path])}")
        return staged

    def _files(self, table: str) -> dict[str, File]:
        return {
            partition: File(str(self.workspace.folder / part.file), part.meta)
            for partition, part in self.state.parts(table).items()
            if part and part.file and part.rows
        }

    def _write(self, table: Table, rows: "pa.Table", path: Path) -> None:
        """Write in key order and in one piece, so that equal rows give equal bytes."""
        import pyarrow.parquet as pq

        if table.key:
            order = ", ".join(quote_name(column) for column in table.key)
            rows = self.con.from_arrow(rows).order(order).to_arrow_table()
        pq.write_table(
            rows.combine_chunks(),
            path,
            compression="zstd",
            use_dictionary=[c for c in rows.column_names if c.endswith("_id") and c != "source_id"],
            row_group_size=250_000,
        )

    def _check(self, table: Table, step: Step) -> list[str]:
        suite = Suite.load(self.graph.suites, table)
        self._show(suite.rows.inputs - {own.name for own in step.tables})
        try:
            return suite.validate(self.con, describe(self.task.partition))
        except CheckFailed as failure:
            raise CheckFailed(f"{failure}\nIt was not published.") from None

    def _show(self, tables: Iterable[str]) -> None:
        """Give the connection this partition's view of some tables."""
        for name in set(tables) - self._shown:
            step = self.graph.maker.get(name)
            if step and step.view_sql:
                self._show(step.inputs)
            parts = [part for part in self.state.parts(name).values() if part]
            if len(parts) < len(self.state.parts(name)):
                raise VmduckError(f"{name} is needed before it is built. Run the build again.")
            create_view(self.con, self.workspace, self.graph, name, parts)
            self._shown.add(name)
