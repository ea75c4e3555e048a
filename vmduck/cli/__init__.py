"""The command line: parse, call the library, print.

The API imports the library only inside its functions, so that `--help` answers at once.
"""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from vmduck.api.calls import without_hint
from vmduck.cli import (
    build,
    calibrate,
    crossmatch,
    demo,
    export,
    fetch,
    ingest,
    inject,
    inspect,
    mock,
    note,
    orbits,
    report,
    sql,
    stability,
    target,
)
from vmduck.errors import DISK_FULL, VmduckError, interrupted, noting_ctrl_c
from vmduck.warehouse.version import VERSION

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for command in (
    demo.demo,
    fetch.fetch,
    ingest.ingest,
    build.build,
    report.report,
    note.note,
    target.target,
    orbits.orbits,
    orbits.observing_list,
    calibrate.calibrate,
    stability.stability,
    inject.inject,
    sql.sql,
    export.export,
    inspect.status,
    inspect.check,
    inspect.tables,
    inspect.settings,
    mock.mock,
):
    app.command()(command)
app.add_typer(crossmatch.app, name="crossmatch")


@app.callback(invoke_without_command=True)
def _root(version: Annotated[bool, typer.Option("--version", help="Print it.")] = False) -> None:
    """Find stellar streams in Gaia data. Start with `vmduck demo`."""
    if version:
        print(f"vmduck {VERSION}")
        raise typer.Exit


@noting_ctrl_c()
def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # σ and ° must not fail in an ASCII locale
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    atexit.register(gc.freeze)  # collecting the libraries' objects at exit takes a second
    try:
        app(prog_name="vmduck")
    except Exception as error:
        if interrupted(error):
            sys.exit(130)
        if os.environ.get("VMDUCK_DEBUG"):
            raise
        sys.exit(f"Error: {_explain(error)}")


def _explain(error: Exception) -> str:
    if isinstance(error, VmduckError):
        return without_hint(str(error))
    if isinstance(error, OSError) and error.errno in DISK_FULL:
        return "The disk is full. Free some space and run the command again; nothing is lost."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    if isinstance(error, MemoryError):
        return "Out of memory. Close other programs, or work on a smaller area."
    return f"unexpected {type(error).__name__}: {error}\nSet VMDUCK_DEBUG=1 for the traceback."
