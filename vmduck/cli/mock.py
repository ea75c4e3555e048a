"""`vmduck mock`: write a simulated sky."""

from pathlib import Path
from typing import Annotated

import typer

from vmduck import api
from vmduck.api.simulating import EXAMPLE_PATCH
from vmduck.api.stream_requests import STREAM_KEYS


def mock(
    out: Annotated[Path, typer.Argument(help="The Parquet file to write.")],
    patch: Annotated[
        list[str] | None,
        typer.Option(metavar="RA,DEC", help="A centre; repeatable.", show_default=EXAMPLE_PATCH),
    ] = None,
    radius: Annotated[float, typer.Option(help="The radius of each patch, in degrees.")] = 15.0,
    streams: Annotated[int, typer.Option(help="Random streams, shared among the patches.")] = 0,
    stream: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE,...",
            help=f"One more stream, random but for these; repeatable: {', '.join(STREAM_KEYS)}.",
        ),
    ] = None,
    clusters: Annotated[int, typer.Option(help="Random clusters, shared among the patches.")] = 0,
    density: Annotated[float, typer.Option(help="A factor on the field's star counts.")] = 1.0,
    release: Annotated[str, typer.Option(help="Whose errors to imitate: dr2, dr3 or dr4.")] = "dr2",
    dust_holes: Annotated[int, typer.Option(help="Dust clouds in each patch.")] = 0,
    stripes: Annotated[float, typer.Option(help="The depth of scanning stripes, 0 to 1.")] = 0.0,
    dust_map: Annotated[Path | None, typer.Option(help="A HEALPix map of E(B-V).")] = None,
    count_map: Annotated[
        Path | None, typer.Option(help="A HEALPix map of Gaia's counts, for the field to match.")
    ] = None,
    scan_map: Annotated[
        Path | None, typer.Option(help="A HEALPix table of scans, for correlated errors and depth.")
    ] = None,
    bad_solutions: Annotated[
        float, typer.Option(help="The share of stars with a high RUWE and wrong astrometry.")
    ] = 0.0,
    substructure: Annotated[
        bool,
        typer.Option("--substructure", help="Add Sagittarius, an outer disc and blue halo stars."),
    ] = False,
    satellites: Annotated[
        Path | None, typer.Option(help="A CSV list of clusters and dwarfs to add.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same sky.")] = 0,
    force: Annotated[bool, typer.Option("--force", help="Replace existing files.")] = False,
    cluster_debris: Annotated[
        int, typer.Option(help="Disrupted clusters, whose stars follow their own orbits.")
    ] = 0,
    dwarf_debris: Annotated[
        int, typer.Option(help="Disrupted dwarfs: wider, hotter and further than the clusters.")
    ] = 0,
) -> None:
    """Write a simulated sky, and beside it the truth about its streams and clusters."""
    sky = api.simulate(
        out,
        patches=patch or [],
        radius=radius,
        streams=streams,
        stream=stream or [],
        clusters=clusters,
        density=density,
        release=release,
        dust_holes=dust_holes,
        stripes=stripes,
        dust_map=dust_map,
        count_map=count_map,
        scan_map=scan_map,
        bad_solutions=bad_solutions,
        substructure=substructure,
        satellites=satellites,
        seed=seed,
        force=force,
        cluster_debris=cluster_debris,
        dwarf_debris=dwarf_debris,
    )
    print(sky)
