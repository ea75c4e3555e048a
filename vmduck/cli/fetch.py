"""`vmduck fetch`."""

import getpass
import os
import shlex
import sys
from typing import Annotated, Any

import typer

from vmduck.cli.options import DEFAULT_FOLDER, WorkspaceOption
from vmduck.errors import VmduckError

PASSWORD_VARIABLE = "VMDUCK_PASSWORD"


def _option(metavar: str, meaning: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=meaning, **limits)


def fetch(
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    cone: Annotated[str | None, _option("RA,DEC,RADIUS", "Fetch a cone, in degrees.")] = None,
    patch: Annotated[
        list[str] | None,
        _option("RA,DEC|PIXEL", "Fetch a patch, or one of the paper's. May be repeated."),
    ] = None,
    all_sky: Annotated[bool, typer.Option("--all-sky", help="Fetch the paper's patches.")] = False,
    service: Annotated[
        str | None, _option("NAME", "dr2, dr3 or gdr2mock. By default the workspace's, or dr2.")
    ] = None,
    url: Annotated[str | None, _option("ADDRESS", "Another TAP service, or a mirror.")] = None,
    table: Annotated[str | None, _option("NAME", "Another table.")] = None,
    release: Annotated[str | None, _option("NAME", "The release that table holds.")] = None,
    column: Annotated[
        list[str] | None, _option("STANDARD=THEIRS", "A column's name there. May be repeated.")
    ] = None,
    parallax_cut: Annotated[
        bool, typer.Option(help="Leave out stars beyond the setting patch.max_parallax.")
    ] = True,
    user: Annotated[
        str | None, _option("NAME", f"Log in. The password is asked for, or ${PASSWORD_VARIABLE}.")
    ] = None,
    max_rows: Annotated[int, _option("N", "Split a chunk with more rows.", min=20)] = 500_000,
    timeout: Annotated[float, _option("SECONDS", "Split a chunk that is slower.", min=0)] = 1800,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the ADQL, and contact nothing.")
    ] = False,
) -> None:
    """Download stars from the Gaia archive or another TAP service into a workspace.

    Finished chunks are kept, so running the command again resumes it.
    """
    from vmduck.catalogs.fetch.chunks import cover
    from vmduck.catalogs.fetch.client import TapClient
    from vmduck.catalogs.fetch.fetching import fetch_into
    from vmduck.catalogs.fetch.regions import choose_region
    from vmduck.catalogs.fetch.selection import Selection, parse_columns
    from vmduck.catalogs.fetch.services import choose_service
    from vmduck.catalogs.releases import SIMULATED, workspace_release
    from vmduck.cli.console import ConsoleReporter
    from vmduck.settings.file import SettingsFile
    from vmduck.warehouse.workspace import Workspace

    target = Workspace(workspace)
    settings = SettingsFile(target.folder).settings
    region = choose_region(cone, patch or [], all_sky, settings.patch)
    held = workspace_release(target)
    current = None if held == SIMULATED else held  # injected stars go with any release
    source = choose_service(service, url, table, release, current)
    if current and source.release and current != source.release:
        raise VmduckError(
            f"{workspace} holds {current} stars, and {source.table} holds {source.release}. "
            "Releases cannot be mixed: fetch into another workspace with -w."
        )
    max_parallax = settings.patch.max_parallax if parallax_cut else None
    selection = Selection.presumed(source, parse_columns(column or []), max_parallax)

    if dry_run:
        chunks = cover(region.cones, selection.grid)
        print(f"-- {len(chunks):,} chunks from {source.url}")
        print(f"-- A real run first checks the columns and ids with: {selection.probe}")
        for chunk in chunks:
            print(f"{selection.query(chunk)};")
        return

    password = _password(user) if user else ""
    with (
        ConsoleReporter() as reporter,
        TapClient(
            source.url,
            user=user,
            password=password,
            max_rows=max_rows,
            timeout=timeout,
            reporter=reporter,
        ) as client,
    ):
        print(fetch_into(target, selection, region.cones, client, settings.seed, reporter))
    words = ["vmduck", "build", "-w", str(workspace)]
    for ra, dec in region.centres:
        words += ["--patch", f"{ra:.10g},{dec:.10g}"]
    if all_sky:
        words += ["--set", "patch.layout=paper"]
    print(f"Next: {shlex.join(words)}")


def _password(user: str) -> str:
    if password := os.environ.get(PASSWORD_VARIABLE):
        return password
    if not sys.stdin.isatty():
        raise VmduckError(f"There is no terminal to ask for a password. Set {PASSWORD_VARIABLE}.")
    return getpass.getpass(f"Password for {user}: ")
