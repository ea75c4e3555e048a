"""Options that several commands share."""

import getpass
import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vmduck.api import DEFAULT_WORKSPACE
from vmduck.api.fetching import PASSWORD_VARIABLE
from vmduck.errors import VmduckError

DEFAULT_FOLDER = Path(DEFAULT_WORKSPACE)


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


WorkspaceOption = Annotated[
    Path,
    typer.Option(
        "--workspace", "-w", metavar="DIR", envvar="VMDUCK_WORKSPACE", help="The workspace folder."
    ),
]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the result.")]
DeviceOption = Annotated[
    str, typer.Option(help="Where flows train: auto, cpu, cuda, mps or torch-cpu.")
]
WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Search on N Dask workers on this machine.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Search patches on this Dask cluster.")
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="STANDARD=YOURS",
        help='Name a column, as in ra=alpha, or its unit too: "ra=alpha [rad]". Repeatable.',
    ),
]
UserOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help=f"Log in. The password is asked for, or ${PASSWORD_VARIABLE}."
    ),
]


def ask_password(user: str) -> str:
    if password := os.environ.get(PASSWORD_VARIABLE):
        return password
    if not sys.stdin.isatty():
        raise VmduckError(f"There is no terminal to ask for a password. Set {PASSWORD_VARIABLE}.")
    return getpass.getpass(f"Password for {user}: ")


def parse_columns(pairs: list[str] | None, whose: str = "YOURS") -> dict[str, str]:
    """Read the values of --column."""
    columns = {}
    for pair in pairs or []:
        standard, _, own = (part.strip() for part in pair.partition("="))
        if not own:
            raise VmduckError(f"--column {pair} must be STANDARD={whose}, as in ra=alpha.")
        columns[standard] = own
    return columns
