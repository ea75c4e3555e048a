"""`vmduck demo`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from vmduck import api
from vmduck.cli.output import print_blocks


def demo(
    workspace: Annotated[
        Path, typer.Option("--workspace", "-w", metavar="DIR", help="The workspace folder.")
    ] = Path("vmduck-demo"),
) -> None:
    """Simulate a patch of sky with a hidden stream, and find it."""
    result = api.demo(workspace)
    print_blocks(result.blocks())
    print(f'Next: vmduck sql -w {shlex.quote(str(workspace))} "SELECT * FROM candidates"')
    print("Open the report in a browser:")
    print(result.file)
