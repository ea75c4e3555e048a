"""Write a simulated sky."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vmduck.api.calls import public
from vmduck.api.stream_requests import requested_stream, stream_values
from vmduck.api.values import positions, several
from vmduck.errors import VmduckError
from vmduck.query.display import Displayed

if TYPE_CHECKING:
    from vmduck.mock.checks import Cone
    from vmduck.mock.cluster import ClusterSpec
    from vmduck.mock.debris import DebrisSpec
    from vmduck.mock.stream import StreamSpec

EXAMPLE_PATCH = "185.4,50.0"  # the paper's
_MOST_OBJECTS = 2000


@dataclass(frozen=True, repr=False)
class Simulated(Displayed):
    """The files of a simulated sky. It serves wherever the path of the stars does."""

    path: Path
    truth: Path
    stars: int
    injected: dict[str, int]  # stars, by the name of their stream, cluster or debris
    specs: "Sequence[StreamSpec | ClusterSpec | DebrisSpec]"

    def __fspath__(self) -> str:
        return str(self.path)

    def blocks(self) -> list[str]:
        return [
            f"{self.path}: {self.stars:,} simulated stars",
            f"{self.truth}: {sum(self.injected.values()):,} of them injected",
            *(
                f"  {spec.name}: {self.injected[spec.name]:,} stars around "
                f"({spec.ra:.2f}, {spec.dec:.2f}) at {spec.distance:.1f} kpc, "
                f"moving ({spec.pm[0]:.1f}, {spec.pm[1]:.1f}) mas/yr"
                for spec in self.specs
            ),
        ]


@public
def simulate(
    out: str | Path,
    *,
    patches: Sequence[str | Sequence[float]] = (),
    radius: float = 15.0,
    streams: int = 0,
    stream: Mapping[str, Any] | Sequence[str | Mapping[str, Any]] = (),
    clusters: int = 0,
    density: float = 1.0,
    release: str = "dr2",
    dust_holes: int = 0,
    stripes: float = 0.0,
    dust_map: str | Path | None = None,
    count_map: str | Path | None = None,
    scan_map: str | Path | None = None,
    bad_solutions: float = 0.0,
    substructure: bool = False,
    satellites: str | Path | None = None,
    seed: int = 0,
    force: bool = False,
    quiet: bool = False,
    cluster_debris: int = 0,
    dwarf_debris: int = 0,
) -> Simulated:
    """Do what `vmduck mock` does: write a simulated sky as Parquet, and beside it the truth.

    `streams` and `clusters` count random ones. `stream` is a dict, or a list of them, for further
    streams with chosen values. `cluster_debris` and `dwarf_debris` count disrupted progenitors,
    whose stars follow their own orbits. The result has `path` and `truth`, and `build` takes it as
    a file.

    >>> simulate("sky.parquet", stream={"distance": 9, "n_stars": 700})  # doctest: +SKIP
    """
    import numpy as np

    from vmduck.api.console import ConsoleReporter
    from vmduck.mock.checks import check_cones, check_range
    from vmduck.mock.cluster import random_cluster
    from vmduck.mock.debris import random_debris
    from vmduck.mock.sky import truth_path, write_mock

    path = Path(out).expanduser()
    if path.suffix.lower() != ".parquet":
        raise VmduckError(f"A simulated sky is a Parquet file: give {out} the ending .parquet.")
    for file in (path, truth_path(path)):
        if file.exists() and not force:
            raise VmduckError(f"{file} exists: choose another name, or replace it with --force.")
    cones = [_cone(text, radius) for text in positions(patches) or [EXAMPLE_PATCH]]
    check_cones(cones)
    for option, value in (
        ("--streams", streams),
        ("--clusters", clusters),
        ("--cluster-debris", cluster_debris),
        ("--dwarf-debris", dwarf_debris),
    ):
        check_range(option, value, 0, _MOST_OBJECTS)
    check_range("--seed", seed, 0, 2**63 - 1)

    rng = np.random.default_rng(seed)
    requests = [stream_values(request) for request in several(stream)] + [
        {} for _ in range(streams)
    ]
    stream_specs = [
        requested_stream(rng, cones[i % len(cones)], {"name": f"stream-{i + 1}", **values})
        for i, values in enumerate(requests)
    ]
    cluster_specs = [
        random_cluster(
            rng, *cones[i % len(cones)][:2], within=0.6 * radius, name=f"cluster-{i + 1}"
        )
        for i in range(clusters)
    ]
    debris = random_debris(cones, seed=seed, clusters=cluster_debris, dwarfs=dwarf_debris)
    with ConsoleReporter(quiet) as reporter:
        counts = write_mock(
            path,
            cones,
            seed=seed,
            streams=stream_specs,
            clusters=cluster_specs,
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
            progress=lambda done, total: reporter.count("Simulating", done, total),
            debris=debris,
            warn=reporter.warn,
        )
    return Simulated(
        path,
        truth_path(path),
        counts.stars,
        counts.injected,
        [*stream_specs, *cluster_specs, *debris],
    )


def _cone(text: str, radius: float) -> "Cone":
    try:
        ra, dec = map(float, text.split(","))
    except ValueError:
        raise VmduckError(
            f"Cannot read --patch {text!r}: give RA,DEC in degrees, such as {EXAMPLE_PATCH}."
        ) from None
    return ra, dec, radius
