"""`vmduck inject`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vmduck.cli.options import (
    DEFAULT_FOLDER,
    DeviceOption,
    SchedulerOption,
    WorkersOption,
    WorkspaceOption,
)
from vmduck.cli.output import print_rows
from vmduck.errors import VmduckError

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_UNITS = {"density": "stars/deg", "width": "deg", "distance": "kpc", "pm": "mas/yr"}
_PM_BINS = """
    CASE WHEN pm < 2 THEN '0-2' WHEN pm < 5 THEN '2-5' WHEN pm < 10 THEN '5-10'
    WHEN pm < 20 THEN '10-20' ELSE '20+' END
"""
_SHARES = """
    SELECT
        {value}, count(*),
        printf('%.0f%%', 100 * avg(stream_recovered::INT)),
        printf('%.0f%%', 100 * avg(candidate_recovered::INT))
    FROM injections WHERE patch_id IS NOT NULL AND n_stars > 0
    GROUP BY 1 ORDER BY min({column})
"""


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
    from vmduck.api import connect
    from vmduck.cli.console import ConsoleReporter
    from vmduck.experiments.injection import injecting
    from vmduck.experiments.injection.planning import Grid
    from vmduck.warehouse.executors import Machines
    from vmduck.warehouse.workspace import Workspace

    machines = Machines(device, workers, scheduler)
    texts = {"density": density, "width": width, "distance": distance, "pm": pm}
    chosen: dict[str, Any] = {k: _numbers(k, text) for k, text in texts.items() if text is not None}
    if per_patch is not None or (members and not chosen):
        chosen["per_patch"] = per_patch or 0
    grid = Grid(**chosen, rounds=rounds, seed=seed)
    with ConsoleReporter() as reporter:
        source = Workspace.open(workspace)
        injecting.inject(source, output, grid, reporter, members=members or [], machines=machines)
    with connect(output) as con:
        _print_shares(con, bin_pm=pm is None)
        _print_members(con)
    print(f"The table `injections` of {output} has a row for each stream.")


def _numbers(name: str, text: str) -> list[float]:
    try:
        return list(dict.fromkeys(map(float, text.split(","))))
    except ValueError:
        raise VmduckError(
            f"--{name} needs numbers with commas, such as 5,10; got {text!r}."
        ) from None


def _print_shares(con: "DuckDBPyConnection", *, bin_pm: bool) -> None:
    for column, unit in _UNITS.items():
        value = _PM_BINS if column == "pm" and bin_pm else column
        if rows := con.sql(_SHARES.format(value=value, column=column)).fetchall():
            print_rows([f"{column} [{unit}]", "simulated", "in streams", "in candidates"], rows)
            print()
    outside = "SELECT count(*) FROM injections WHERE patch_id IS NOT NULL AND n_stars = 0"
    if n := con.sql(outside).fetchall()[0][0]:
        print(f"Simulated streams wholly outside the catalogue, and not counted: {n}.\n")


def _print_members(con: "DuckDBPyConnection") -> None:
    files = con.sql("FROM injections WHERE patch_id IS NULL ORDER BY name").to_arrow_table()
    for row in files.to_pylist():
        print(f"{row['name']}: {row['n_stars']:,} stars added, {row['n_searchable']:,} searchable.")
        for kind, piece in (("stream", "protocluster_sigma"), ("candidate", "fit_significance")):
            if row[f"{kind}_recovered"]:
                print(
                    f"  Recovered as {kind} {row[f'{kind}_id']}, at significance "
                    f"{row[f'{kind}_significance']:.1f}: {row[f'{kind}_purity']:.0%} pure, "
                    f"{row[f'{kind}_completeness']:.0%} complete."
                )
            else:
                near = (
                    f" Its best {piece.split('_')[0]} has {row[piece]:.1f}." if row[piece] else ""
                )
                print(f"  Not recovered in `{kind}s`.{near}")
        if not (row["stream_recovered"] and row["candidate_recovered"]):
            print(f"  Stars removed, cut by cut:{'' if row['losses'] else ' none.'}")
            for loss in filter(None, row["losses"].split("; ")):
                print(f"    {loss}")
        print()
