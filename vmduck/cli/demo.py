"""`vmduck demo`."""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    workspace: Annotated[
        Path, typer.Option("--workspace", "-w", metavar="DIR", help="The workspace folder.")
    ] = Path("vmduck-demo"),
) -> None:
    """Simulate a patch of sky with a hidden stream, and find it."""
    import shlex

    from vmduck.cli.console import ConsoleReporter
    from vmduck.cli.summary import print_summary
    from vmduck.experiments.demo import run_demo
    from vmduck.results.report.writing import write_report

    with ConsoleReporter() as reporter:
        verdict = run_demo(workspace, reporter)
    print_summary(workspace)
    print(f"\n{verdict}")
    print(f'Next: vmduck sql -w {shlex.quote(str(workspace))} "SELECT * FROM candidates"')
    print("Open the report in a browser:", flush=True)
    print(write_report(workspace))
