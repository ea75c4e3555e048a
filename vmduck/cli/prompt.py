"""Run statements and print their results, at once or from a prompt."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb

from vmduck.cli.options import Format
from vmduck.cli.output import print_note, print_result, print_rows
from vmduck.errors import VmduckError, did_you_mean
from vmduck.query.reading import is_finished, run_statements
from vmduck.warehouse.snapshot import Snapshot

_COMMANDS = {
    ".tables": "List the tables",
    ".schema": "Describe a table's columns: .schema TABLE",
    ".format": "Print results as table, csv or json: .format csv",
    ".help": "Show this",
    ".quit": "Leave, as Ctrl-D does",
}
_HISTORY_LINES = 1000

logging.getLogger("sqlglot").setLevel(logging.ERROR)  # it warns of syntax that only DuckDB knows


@dataclass
class Shell:
    snapshot: Snapshot
    con: duckdb.DuckDBPyConnection
    style: Format

    def run(self, text: str) -> None:
        """Run each statement in turn, stopping at the first error."""
        for result in run_statements(self.snapshot, self.con, text, print_note):
            print_result(result, self.style)
            sys.stdout.flush()  # a closed pipe must fail here, where typer keeps it quiet

    def interact(self) -> None:
        print_note("End a query with a semicolon. Type .help for help, or Ctrl-D to leave.")
        with _history():
            while True:
                try:
                    text = _read()
                    if text.strip() in (".quit", ".exit"):
                        return
                    if text.lstrip().startswith("."):
                        self._command(*text.strip().rstrip(";").split())
                    else:
                        self.run(text)
                except EOFError:
                    print()
                    return
                except (VmduckError, duckdb.Error) as error:
                    print_note(f"Error: {error}")
                except (KeyboardInterrupt, RuntimeError) as error:
                    if isinstance(error, RuntimeError) and "interrupted" not in str(error):
                        raise
                    self.con.interrupt()
                    print_note("\nCancelled.")

    def _command(self, name: str, *words: str) -> None:
        graph = self.snapshot.graph
        if name == ".tables":
            print_rows(
                ["table", "meaning"], sorted((n, t.meaning) for n, t in graph.tables.items())
            )
        elif name == ".schema" and len(words) == 1:
            rows = [(c.name, c.type, c.unit, c.meaning) for c in graph.table(words[0]).columns]
            print_rows(["column", "type", "unit", "meaning"], rows)
        elif name == ".format" and len(words) == 1 and words[0] in Format.__members__:
            self.style = Format(words[0])
        elif name == ".help":
            print_rows(["command", "effect"], _COMMANDS.items())
        elif name in _COMMANDS:
            raise VmduckError(_COMMANDS[name])
        else:
            hint = did_you_mean(name, _COMMANDS) or " .help lists them."
            raise VmduckError(f"There is no command {name}.{hint}")


def _read() -> str:
    """A dot command, or lines up to a closing semicolon."""
    text = input("vmduck> ")
    while not text.lstrip().startswith(".") and not is_finished(text):
        text += "\n" + input("   ...> ")
    return text


@contextmanager
def _history() -> Iterator[None]:
    """Line editing and history, where Python has readline."""
    try:
        import readline
    except ImportError:
        yield
        return
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    path = state / "vmduck" / "history"
    readline.set_history_length(_HISTORY_LINES)
    with suppress(OSError):
        readline.read_history_file(path)
    try:
        yield
    finally:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            readline.write_history_file(path)
