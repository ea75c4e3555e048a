"""`vmduck fetch`."""

import shlex
from typing import Annotated, Any

import typer

from vmduck import api
from vmduck.cli.options import (
    DEFAULT_FOLDER,
    UserOption,
    WorkspaceOption,
    ask_password,
    parse_columns,
)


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
    min_latitude: Annotated[
        float | None, _option("DEG", "With --all-sky: all the sky above this |b| instead.")
    ] = None,
    service: Annotated[
        str | None,
        _option("NAME", "dr3-hats, dr2, dr3, dr4 or gdr2mock. By default the workspace's, or dr2."),
    ] = None,
    hats: Annotated[
        str | None,
        _option("URL|FOLDER", "A HATS catalogue or collection: s3://, https:// or local."),
    ] = None,
    url: Annotated[str | None, _option("ADDRESS", "Another TAP service, or a mirror.")] = None,
    table: Annotated[str | None, _option("NAME", "Another table.")] = None,
    release: Annotated[str | None, _option("NAME", "The release that it holds.")] = None,
    column: Annotated[
        list[str] | None, _option("STANDARD=THEIRS", "A column's name there. May be repeated.")
    ] = None,
    parallax_cut: Annotated[
        bool, typer.Option(help="Leave out stars beyond the setting patch.max_parallax.")
    ] = True,
    user: UserOption = None,
    max_rows: Annotated[int, _option("N", "Split a chunk with more rows.", min=20)] = 500_000,
    timeout: Annotated[float, _option("SECONDS", "Split a chunk that runs longer.", min=0)] = 1800,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the ADQL, and contact nothing.")
    ] = False,
) -> None:
    """Download stars from a HATS catalogue, the Gaia archive or another TAP service.

    Finished chunks are kept, so running the command again resumes it.
    """
    result = api.fetch(
        workspace,
        cone=cone,
        patches=patch or [],
        all_sky=all_sky,
        min_latitude=min_latitude,
        service=service,
        hats=hats,
        url=url,
        table=table,
        release=release,
        columns=parse_columns(column, "THEIRS"),
        parallax_cut=parallax_cut,
        user=user,
        password=lambda: ask_password(str(user)),
        max_rows=max_rows,
        timeout=timeout,
        dry_run=dry_run,
    )
    print(result)
    if dry_run:
        return
    words = ["vmduck", "build", "-w", str(workspace)]
    for ra, dec in result.patches:
        words += ["--patch", f"{ra:.10g},{dec:.10g}"]
    if all_sky and min_latitude is None:
        words += ["--set", "patch.layout=paper"]
    print(f"Next: {shlex.join(words)}")
