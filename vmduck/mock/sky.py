"""A whole simulated sky: the field with streams, clusters and debris in it, and the truth."""

import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vmduck.errors import VmduckError
from vmduck.mock import catalog
from vmduck.mock.checks import Cone
from vmduck.mock.cluster import ClusterSpec, make_cluster
from vmduck.mock.debris import DebrisSpec, draw_debris
from vmduck.mock.field import iter_field
from vmduck.mock.sampling import Sources
from vmduck.mock.stream import StreamSpec, make_stream
from vmduck.mock.structures import BANDS, draw_satellite, read_satellites
from vmduck.mock.survey import Survey
from vmduck.warehouse.progress import Reporter

_BANDS, _SATELLITES, _DEBRIS = 3, 4, 6  # random sequences of one seed, after the field's
_WARN = Reporter().warn
_Object = tuple[str, str, pa.Table]  # its name, kind and stars
TRUTH_SCHEMA = pa.schema([("source_id", pa.int64()), ("name", pa.string()), ("kind", pa.string())])


class MockSky(NamedTuple):
    stars: pa.Table  # the archive's columns, sorted by source_id
    truth: pa.Table  # the source_id, name and kind of each injected star


class MockCounts(NamedTuple):
    stars: int  # all rows, injected ones included
    injected: dict[str, int]  # stars inside the cones, by name


def mock_sky(
    cones: Sequence[Cone],
    *,
    seed: int,
    streams: Sequence[StreamSpec] = (),
    clusters: Sequence[ClusterSpec] = (),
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
    debris: Sequence[DebrisSpec] = (),
) -> MockSky:
    """`smooth_field` with the stars of the streams and clusters that fall inside the cones.

    The three maps are files of E(B-V), of Gaia's counts and of its scans. `substructure` adds
    Sagittarius, an outer disc and blue halo stars, and `satellites` lists clusters and dwarfs.
    `debris` lists disrupted progenitors, such as those of `debris.random_debris`.
    """
    survey = Survey.from_files(release, dust_map, count_map, scan_map, bad_solutions, cones, _WARN)
    field, injected, truth = _ingredients(
        cones,
        seed,
        survey,
        streams,
        clusters,
        density,
        dust_holes,
        stripes,
        substructure,
        satellites,
        debris,
    )
    return MockSky(pa.concat_tables(_mix(field, injected, cones)), truth)


def truth_path(path: str | Path) -> Path:
    """Where the truth of a simulated sky goes: sky.parquet has sky.truth.parquet."""
    return Path(path).with_suffix(".truth.parquet")


def write_mock(
    path: str | Path,
    cones: Sequence[Cone],
    *,
    seed: int,
    streams: Sequence[StreamSpec] = (),
    clusters: Sequence[ClusterSpec] = (),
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
    progress: Callable[[int, int], None] | None = None,
    debris: Sequence[DebrisSpec] = (),
    warn: Callable[[str], None] = _WARN,
) -> MockCounts:
    """Write `mock_sky` tile by tile to `path` and `truth_path(path)`, replacing both when done.

    `progress` receives the number of tiles written and their total. `warn` is told how the maps
    are read.
    """
    path = Path(path)
    survey = Survey.from_files(release, dust_map, count_map, scan_map, bad_solutions, cones, warn)
    field, injected, truth = _ingredients(
        cones,
        seed,
        survey,
        streams,
        clusters,
        density,
        dust_holes,
        stripes,
        substructure,
        satellites,
        debris,
    )
    rows, tiles = 0, len(catalog.tiles_touching(cones))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # A file with no name vanishes however the process ends.
        with TemporaryFile(dir=path.parent) as aside:
            with pq.ParquetWriter(aside, survey.schema, use_dictionary=False) as writer:
                for done, chunk in enumerate(_mix(field, injected, cones), start=1):
                    if len(chunk):
                        writer.write_table(chunk)
                    rows += len(chunk)
                    if progress:
                        progress(done, tiles)
            _publish(aside, truth, path)
    except OSError as error:
        raise VmduckError(
            f"Cannot write {path} ({error.strerror or error}): choose another path."
        ) from error
    found = Counter(truth["name"].to_pylist())
    return MockCounts(rows, {name: found[name] for name in _names(streams, clusters, debris)})


def _publish(stars: IO[bytes], truth: pa.Table, path: Path) -> None:
    drafts = [own.with_name(f"{own.name}.part") for own in (path, truth_path(path))]
    try:
        with drafts[0].open("wb") as first, drafts[1].open("wb") as second:
            stars.seek(0)
            shutil.copyfileobj(stars, first)
            pq.write_table(truth, second)
        for draft in drafts:
            draft.replace(draft.with_suffix(""))
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def _names(*groups: Sequence[StreamSpec | ClusterSpec | DebrisSpec]) -> list[str]:
    return [spec.name for specs in groups for spec in specs]


def _ingredients(
    cones: Sequence[Cone],
    seed: int,
    survey: Survey,
    streams: Sequence[StreamSpec],
    clusters: Sequence[ClusterSpec],
    density: float,
    dust_holes: int,
    stripes: float,
    substructure: bool,
    satellites: str | Path | None,
    debris: Sequence[DebrisSpec],
) -> tuple[Iterator[pa.Table], pa.Table, pa.Table]:
    """The field's tiles, the stars to mix into them, and the truth about those."""
    field = iter_field(
        cones,
        seed=seed,
        density=density,
        release=survey,
        blue_halo=substructure,
        dust_holes=dust_holes,
        stripes=stripes,
    )
    made = _objects(streams, clusters, debris, seed, survey)
    made += _structures(cones, seed, survey, density * substructure, satellites)
    injected, truth = _labelled(made, cones, survey)
    return field, injected, truth


def _objects(
    streams: Sequence[StreamSpec],
    clusters: Sequence[ClusterSpec],
    debris: Sequence[DebrisSpec],
    seed: int,
    survey: Survey,
) -> list[_Object]:
    for name, count in Counter(_names(streams, clusters, debris)).items():
        if count > 1:
            raise VmduckError(
                f"{count} injected objects are named {name!r}: give each its own name."
            )
    made = [(s.name, "stream", make_stream(s, seed=seed, release=survey)) for s in streams]
    made += [(c.name, "cluster", make_cluster(c, seed=seed, release=survey)) for c in clusters]
    for spec in debris:
        rng = np.random.default_rng([seed, _DEBRIS, len(spec.name), *spec.name.encode()])
        made.append((spec.name, spec.kind, observed(rng, draw_debris(rng, spec), survey)))
    return made


def observed(rng: np.random.Generator, true: Sources, survey: Survey) -> pa.Table:
    measured, chance = survey.observe(rng, true, survey.extinction(true.direction, true.distance))
    return survey.table(true.direction, measured, rng.random(len(chance)) < chance)


def _structures(
    cones: Sequence[Cone], seed: int, survey: Survey, density: float, satellites: str | Path | None
) -> list[_Object]:
    made = []
    for k, band in enumerate(BANDS if density else ()):
        for tile in catalog.tiles_touching(cones):
            rng = np.random.default_rng([seed, _BANDS, k, tile])
            if len((stars := band.draw(rng, tile, density)).g):
                made.append((band.name, "structure", observed(rng, stars, survey)))
    for k, (spec, richness) in enumerate(read_satellites(satellites) if satellites else ()):
        rng = np.random.default_rng([seed, _SATELLITES, k])
        if true := draw_satellite(rng, spec, richness, cones):
            made.append((spec.name, "satellite", observed(rng, true, survey)))
    return made


def _labelled(made: Sequence[_Object], cones: Sequence[Cone], survey: Survey) -> MockSky:
    stars, labels = [survey.schema.empty_table()], [TRUTH_SCHEMA.empty_table()]
    for name, kind, members in made:
        inside = catalog.within(members, cones)
        stars.append(inside)
        columns = [inside["source_id"], [name] * len(inside), [kind] * len(inside)]
        labels.append(pa.table(columns, schema=TRUTH_SCHEMA))
    return MockSky(catalog.distinct(stars), catalog.distinct(labels))


def _mix(
    field: Iterator[pa.Table], injected: pa.Table, cones: Sequence[Cone]
) -> Iterator[pa.Table]:
    homes = catalog.tile_of(injected)
    for tile, chunk in zip(catalog.tiles_touching(cones), field, strict=True):
        start, stop = np.searchsorted(homes, [tile, tile + 1])
        yield catalog.distinct([injected[start:stop], chunk]) if stop > start else chunk
