"""`vmduck inject`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vmduck import api
from vmduck.cli.options import (
    DEFAULT_FOLDER,
    DeviceOption,
    SchedulerOption,
    WorkersOption,
    WorkspaceOption,
)
from vmduck.cli.output import print_blocks
from vmduck.errors import VmduckError


def _values(meaning: str) -> Any:
    return typer.Option(metavar="A,B,..", help=meaning)


def inject(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="COPY", help="A new folder for the copy.")
    ],
    workspace: WorkspaceOption = DEFAULT_FOLDER,
    members: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The stars of one stream. May be repeated."),
    ] = None,
    density: Annotated[
        str | None, _values("Stars brighter than G = 20.2 in a degree.  [default: 3,6,12,24]")
    ] = None,
    width: Annotated[str | None, _values("Gaussian sigma in degrees.  [default: 0.2,0.8]")] = None,
    distance: Annotated[str | None, _values("Distance in kpc.  [default: 8,16]")] = None,
    pm: Annotated[
        str | None, _values("Total proper motion in mas/yr.  [default: from random orbits]")
    ] = None,
    per_patch: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Simulated streams in each patch.  [default: 2; 0 with only --members]",
        ),
    ] = None,
    rounds: Annotated[int, typer.Option(metavar="N", help="Searches, each with new streams.")] = 1,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the simulated streams.")] = 0,
    device: DeviceOption = "auto",
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Add streams to a copy of a workspace, and measure how many the search recovers.

    The copy's table injections has a row for each. The workspace itself is only read.
    """
    result = api.inject(
        workspace,
        output,
        members=members or [],
        density=_numbers("density", density),
        width=_numbers("width", width),
        distance=_numbers("distance", distance),
        pm=_numbers("pm", pm),
        per_patch=per_patch,
        rounds=rounds,
        seed=seed,
        device=device,
        workers=workers,
        scheduler=scheduler,
    )
    print_blocks(result.blocks())


def _numbers(name: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else list(map(float, text.split(",")))
    except ValueError:
        raise VmduckError(
            f"--{name} needs numbers with commas, such as 5,10; got {text!r}."
        ) from None
