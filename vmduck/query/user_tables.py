"""A workspace's own SQL files, as tables of its graph."""

import glob
import logging
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sqlglot
from sqlglot import exp

from vmduck.errors import VmduckError, did_you_mean
from vmduck.query.lineage import described
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.checks import Suite
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.queries import Query
from vmduck.warehouse.snapshot import new_connection
from vmduck.warehouse.steps import sql_step
from vmduck.warehouse.table import Step, Table, parameter_name, quote_name, quote_path, quote_text

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_NAME = re.compile(r"[a-z][a-z0-9_]*")


def with_user_tables(graph: Graph, folder: Path) -> Graph:
    """Add the folder's NAME.sql and sql/NAME.sql. A file that cannot work is left out, loudly."""
    found = [*sorted(folder.glob("sql/*.sql")), *sorted(folder.glob("*.sql"))]
    paths = [path for path in found if not path.name.startswith(("_", "."))]
    if not paths:
        return graph
    import duckdb

    tables, steps = dict(graph.tables), []
    problems: dict[Path, str] = {}
    with new_connection(graph) as con:
        while paths:  # a file may read one that comes later, so retry until none is added
            problems = {}
            for path in paths:
                try:
                    step = _step(path, folder, tables, con)
                except (VmduckError, duckdb.Error, OSError) as error:
                    problems[path] = str(error)
                else:
                    steps.append(step)
                    tables[step.name] = step.tables[0]
            paths = list(problems) if len(problems) < len(paths) else []
    for path, problem in problems.items():
        _warn_once(f"Warning: {path} is left out of the tables. {problem}")
    suites = (*graph.suites, folder / "expectations")
    return Graph(graph.sources.values(), [*graph.steps, *steps], graph.macros, suites)


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("vmduck").warning(message)


def _step(path: Path, folder: Path, tables: Mapping[str, Table], con: "DuckDBPyConnection") -> Step:
    name = path.stem.lower()
    if not _NAME.fullmatch(name):
        raise VmduckError("Name it with letters, digits and _, starting with a letter.")
    if name in tables:
        raise VmduckError(f"There is already a table {name}. Rename the file.")
    (header,) = sql_step(path).tables
    written = Query.parse(path.read_text(encoding="utf-8-sig"))
    query, files = _with_files(written, folder)
    for missing in sorted(query.inputs - tables.keys()):
        hint = (
            did_you_mean(missing, tables) or " Check the name, and that no files read each other."
        )
        raise VmduckError(f"It reads {missing}, which is not a table or a file.{hint}")
    columns = described(written.text, _columns(query, folder, tables, con), tables)
    for missing in sorted({key.lower() for key in header.key} - {c.name.lower() for c in columns}):
        raise VmduckError(f"Its `One row per` names {missing}, which it does not select.")
    suite = _suite(folder / "expectations", replace(header, columns=columns), tables)
    tokens = [(t.token_type.name, t.text) for t in sqlglot.tokenize(written.text, "duckdb")]

    def make(con: "DuckDBPyConnection", run: Any) -> list[Any]:
        import duckdb

        try:
            return [query.run(con, run.settings)]
        except duckdb.Error as error:
            raise VmduckError(f"{path} failed: {error}\nMend or move the file.") from None

    return Step(
        tables=(suite.table,),
        inputs=query.inputs | (suite.rows.inputs - {name}),
        settings=query.parameters,
        definition=repr((tokens, header.key, files, suite.rows.text, suite.expectations)),
        per_patch=False,
        make=make,
        last=True,
    )


def _with_files(query: Query, folder: Path) -> tuple[Query, list[tuple[str, int, int]]]:
    """Anchor file names at the workspace, and list the name, size and time of those files."""
    named = {
        node.name
        for table in query.tree.find_all(exp.Table)
        if table.this
        for node in table.this.find_all(exp.Literal, exp.Identifier)
        if "." in node.name
    }
    text, files, anchored = query.text, [], set()
    for token in reversed(sqlglot.tokenize(text, "duckdb")):
        if token.text not in named:
            continue
        pattern = str(Path(token.text).expanduser())
        for match in sorted(glob.glob(pattern, root_dir=folder, recursive=True)):  # noqa: PTH207
            if (folder / match).is_file():
                facts = (folder / match).stat()
                files.append((match, facts.st_size, facts.st_mtime_ns))
                anchored.add(token.text)
        if token.text in anchored and not Path(pattern).is_absolute():
            whole = quote_path(f"{folder}/")[:-1] + quote_text(pattern)[1:]
            text = text[: token.start] + whole + text[token.end + 1 :]
    inputs = query.inputs - {name.lower() for name in anchored}
    return replace(query, text=text, inputs=inputs), files


def _columns(
    query: Query, folder: Path, tables: Mapping[str, Table], con: "DuckDBPyConnection"
) -> list[tuple[str, str]]:
    """Ask DuckDB for the names and types, with the inputs empty."""
    for name in query.inputs:
        con.execute(f"CREATE OR REPLACE VIEW {quote_name(name)} AS {tables[name].empty_select()}")
    settings = SettingsFile(folder).values if query.parameters else {}
    values = {parameter_name(key): value for key, value in settings.items()}
    for missing in sorted(query.parameters - values.keys()):
        raise VmduckError(f"${missing} is not a setting.{did_you_mean(missing, values)}")
    bound = {name: values[name] for name in query.parameters}
    columns = [row[:2] for row in con.execute(f"DESCRIBE {query.text}", bound).fetchall()]
    names = [name.lower() for name, _ in columns]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise VmduckError(f"Several columns are named {', '.join(twice)}. Rename them with AS.")
    return columns


def _suite(folder: Path, table: Table, tables: Mapping[str, Table]) -> Suite:
    path = folder / f"{table.name}.toml"
    try:
        suite = Suite.load([folder], table)
        complete = all({"rule", "type"} <= entry.keys() for entry in suite.expectations)
    except (tomllib.TOMLDecodeError, sqlglot.errors.SqlglotError, UnicodeError) as error:
        raise VmduckError(f"{path} cannot be read: {error}") from None
    except (AttributeError, TypeError):
        complete = False
    if not complete:
        raise VmduckError(f"{path} needs `expect`, a list of entries with a `rule` and a `type`.")
    for missing in sorted(suite.rows.inputs - {table.name, *tables}):
        raise VmduckError(f"{path} reads {missing}, which is not a table.")
    return suite
