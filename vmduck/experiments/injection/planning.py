"""Choose the streams to inject: a grid of simulated ones, and files of members."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from vmduck.catalogs.extras import EXTRAS
from vmduck.catalogs.reading import MEASURES, read_catalog
from vmduck.errors import VmduckError
from vmduck.mock.checks import check_range
from vmduck.mock.members import DISTANCES, MAX_STARS
from vmduck.mock.stream import make_stream, random_stream
from vmduck.mock.survey import Survey
from vmduck.pipeline.stages.arrays import floats
from vmduck.warehouse.progress import Reporter

LENGTH = 20.0  # deg: across the paper's fiducial disc
_OFF_CENTRE = 0.3  # of the fiducial radius, at most


@dataclass(frozen=True)
class Grid:
    """Each simulated stream takes one combination. All are used before any is repeated."""

    density: Sequence[float] = (3, 6, 12, 24)  # stars brighter than G = 20.2 in a degree of track
    width: Sequence[float] = (0.2, 0.8)  # deg
    distance: Sequence[float] = (8, 16)  # kpc
    pm: Sequence[float] = ()  # mas/yr; with none, each stream has that of a random halo orbit
    per_patch: int = 2
    rounds: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        limits: dict[str, tuple[float, ...]] = {
            "density": (1 / LENGTH, MAX_STARS / LENGTH),
            "width": (0, 10),
            "distance": DISTANCES,
            "pm": (0,),
        }
        for name, limit in limits.items():
            for value in getattr(self, name):
                check_range(f"--{name}", value, *limit)
        if not (self.density and self.width and self.distance):
            raise VmduckError("Give at least one density, one width and one distance.")
        check_range("--per-patch", self.per_patch, 0, 100)
        check_range("--rounds", self.rounds, 1, 200)
        check_range("--seed", self.seed, 0, 2**63 - 1)

    def combinations(self) -> list[tuple[Any, ...]]:
        speeds: list[float | None] = [*self.pm] or [None]
        return list(product(self.density, self.width, self.distance, speeds))


@dataclass(frozen=True)
class Injection:
    name: str
    stars: pa.Table  # the columns of `stars`, without source_id
    facts: dict[str, Any] = field(default_factory=dict)  # columns of `injections`


def simulated_rounds(
    grid: Grid,
    patches: Sequence[dict[str, Any]],
    radius: float,
    release: str | Survey,
    reporter: Reporter,
) -> list[list[Injection]]:
    """The streams of each round, near the centres (id, ra, dec) of discs of this radius."""
    rng = np.random.default_rng(grid.seed)
    wanted, slots = len(grid.combinations()), grid.rounds * len(patches) * grid.per_patch
    if 0 < slots < wanted:
        reporter.warn(
            f"The streams fill only {slots} of the {wanted} combinations. Raise --rounds."
        )
    choices, rounds = _shuffled_forever(grid.combinations(), rng), []
    for turn in range(1, grid.rounds + 1):
        streams = []
        for patch, number in product(patches, range(1, grid.per_patch + 1)):
            density, width, distance, pm = next(choices)
            name = f"simulated-{turn}-{patch['id']}-{number}"
            try:
                spec = random_stream(
                    rng,
                    patch["ra"],
                    patch["dec"],
                    width=width,
                    distance=distance,
                    n_stars=round(density * LENGTH),
                    speed=pm,
                    length=LENGTH,
                    name=name,
                    within=_OFF_CENTRE * radius,
                )
                stars = make_stream(spec, seed=grid.seed, release=release)
            except VmduckError as error:
                reporter.warn(f"{name} is left out. {error}")
                continue
            facts = {"patch_id": patch["id"], "pm": float(np.hypot(*spec.pm) if pm is None else pm)}
            facts |= {"density": float(density), "width": float(width), "distance": float(distance)}
            streams.append(Injection(name, _as_stars(stars), facts))
        rounds.append(streams)
    return rounds


def read_members(paths: Sequence[Path]) -> list[Injection]:
    """One stream for each file, named after it."""
    streams: dict[str, Injection] = {}
    for path in map(Path, paths):
        stars = _as_stars(read_catalog(path, extras=True))
        ra, dec, pmra, pmdec = floats(stars, "ra", "dec", "pmra", "pmdec").T
        if not ((ra >= 0) & (ra < 360) & (abs(dec) <= 90) & np.isfinite(pmra + pmdec)).all():
            raise VmduckError(
                f"Some rows of {path} lack a valid ra, dec, pmra or pmdec. Give every member all "
                "four, or leave it out."
            )
        if path.stem in streams:
            raise VmduckError(f"Two files of members are named {path.stem!r}. Rename one.")
        streams[path.stem] = Injection(path.stem, stars)
    return list(streams.values())


def _as_stars(table: pa.Table) -> pa.Table:
    blank = pa.nulls(len(table), pa.float64())
    names = [*MEASURES, *EXTRAS]
    return pa.table({name: table[name] if name in table.column_names else blank for name in names})


def _shuffled_forever(items: list[Any], rng: np.random.Generator) -> Iterator[Any]:
    while True:
        yield from (items[index] for index in rng.permutation(len(items)))
