"""Download a region chunk by chunk, then ingest it."""

import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq

from vmduck.catalogs.fetch.chunks import Cone, cover, inside
from vmduck.catalogs.fetch.client import TapClient
from vmduck.catalogs.fetch.downloads import Downloads
from vmduck.catalogs.fetch.hats import HatsCatalog
from vmduck.catalogs.fetch.jobs import Jobs
from vmduck.catalogs.fetch.observe import observe
from vmduck.catalogs.fetch.partitions import Partitions, select_columns
from vmduck.catalogs.fetch.pruning import Overlap
from vmduck.catalogs.fetch.selection import Selection
from vmduck.catalogs.fetch.services import HatsService
from vmduck.catalogs.fetch.stores import Store, location_of
from vmduck.catalogs.ingest import IngestSummary, ingest_into
from vmduck.catalogs.releases import SIMULATED, workspace_release
from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter, duration
from vmduck.warehouse.workspace import Workspace


def held_release(workspace: Workspace) -> str | None:
    """The release that new stars must have. Simulated ones go with any."""
    held = workspace_release(workspace)
    return None if held == SIMULATED else held


def refuse_mixture(workspace: Workspace, source: str, release: str | None) -> None:
    if (held := held_release(workspace)) and release not in (None, held, SIMULATED):
        raise VmduckError(
            f"{workspace.folder} holds {held} stars, and {source} holds {release}. "
            "Releases cannot be mixed: fetch into another workspace with -w."
        )


def fetch_tap(
    workspace: Workspace,
    selection: Selection,
    cones: Sequence[Cone],
    client: TapClient,
    seed: int,
    reporter: Reporter,
) -> IngestSummary:
    selection = selection.fitted(client.query(selection.probe, small=True), reporter)
    _create(workspace)
    jobs, parts = Jobs(workspace.folder, selection, client, reporter), cover(cones, selection.grid)
    reporter.note(
        f"Fetching {selection.service.table} in {len(parts):,} parts, cut by "
        f"{'source_id' if selection.by_id else 'position'}. Run it again to resume."
    )
    jobs.plan(parts)
    with client.in_flight(jobs.files, parts) as results:
        files = _gather(results, len(parts), jobs.downloads, reporter)
    return _ingest(workspace, files, selection, cones, seed, reporter)


def fetch_hats(
    workspace: Workspace,
    source: HatsService,
    columns: Mapping[str, str],
    max_parallax: float | None,
    cones: Sequence[Cone],
    seed: int,
    reporter: Reporter,
) -> IngestSummary:
    location = location_of(source.location)
    with Store(location, source.s3_region, reporter) as store:
        catalog = HatsCatalog.read(store, location)
        if not (needed := [pixel for pixel in catalog.partitions if Overlap(pixel, cones)]):
            raise _no_stars(catalog.name)
        selection = select_columns(store, catalog, needed[0], columns, max_parallax, reporter)
        evident = selection.service.release
        if source.release and evident and source.release != evident:
            raise VmduckError(
                f"{catalog.name} says that it is {evident}, not {source.release}. "
                "Give it with --hats, and leave out --release."
            )
        refuse_mixture(workspace, catalog.name, release := source.release or evident)
        if release is None:
            reporter.note(f"{catalog.name} does not say its release. State it with --release.")
        _create(workspace)
        partitions = Partitions(workspace.folder, store, catalog, selection, cones, reporter)
        reporter.note(
            f"Fetching {len(selection.columns)} columns from {len(needed):,} of the "
            f"{len(catalog.partitions):,} partitions of {catalog.name}. Run it again to resume."
        )
        with store.transfers.in_flight(partitions.files, needed) as results:
            files = _gather(results, len(needed), partitions.downloads, reporter)
    return _ingest(workspace, files, selection, cones, seed, reporter, release)


def _create(workspace: Workspace) -> None:
    """The workspace is locked only now and at the end, so builds can run meanwhile."""
    with workspace.writing():
        if not workspace.exists():  # or a failure would remove the folder, downloads and all
            workspace.save_manifest(workspace.manifest())


def _gather(
    results: Iterator[list[Path]], total: int, downloads: Downloads, reporter: Reporter
) -> list[Path]:
    files: list[Path] = []
    start, told = time.monotonic(), 0
    for done, own in enumerate(results, 1):
        files += own
        if (rows := downloads.new_rows) > told:
            elapsed, told = duration(time.monotonic() - start), rows
            reporter.note(f"[{done}/{total}] {rows:,} rows in {elapsed}")
    return list(dict.fromkeys(files))


def _ingest(
    workspace: Workspace,
    files: list[Path],
    selection: Selection,
    cones: Sequence[Cone],
    seed: int,
    reporter: Reporter,
    release: str | None = None,
) -> IngestSummary:
    with workspace.writing(), workspace.staging() as scratch:
        ready = [_prepare(file, selection, cones, seed, scratch) for file in files]
        if not any(ready):
            raise _no_stars(selection.service.table)
        return ingest_into(workspace, [file for file in ready if file], reporter, release=release)


def _no_stars(name: str) -> VmduckError:
    return VmduckError(f"{name} has no stars there. Check the position and the radius.")


def _prepare(
    file: Path, selection: Selection, cones: Sequence[Cone], seed: int, scratch: Path
) -> Path | None:
    """A file of the chunk's stars that were asked for, if it has any."""
    with pq.ParquetFile(file) as reader:
        whole = reader.read()
    ra, dec = (whole[name].to_numpy().astype(float) for name in ("ra", "dec"))
    stars = whole.filter(inside(cones, ra, dec))
    if not len(stars):
        return None
    if selection.service.noise_free:
        stars = observe(stars, seed).replace_schema_metadata(whole.schema.metadata)
        if selection.max_parallax is not None:
            stars = stars.filter(pc.field("parallax") < selection.max_parallax)
    elif len(stars) == len(whole):
        return file
    pq.write_table(stars, scratch / file.name, compression="zstd")
    return scratch / file.name if len(stars) else None
