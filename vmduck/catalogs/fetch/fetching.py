"""Download a region chunk by chunk, then ingest it."""

import time
from collections.abc import Sequence
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq

from vmduck.catalogs.fetch.chunks import Cone, cover, inside
from vmduck.catalogs.fetch.client import TapClient
from vmduck.catalogs.fetch.downloads import Downloads
from vmduck.catalogs.fetch.observe import observe
from vmduck.catalogs.fetch.selection import Selection
from vmduck.catalogs.ingest import IngestSummary, ingest_into
from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter, duration
from vmduck.warehouse.workspace import Workspace


def fetch_into(
    workspace: Workspace,
    selection: Selection,
    cones: Sequence[Cone],
    client: TapClient,
    seed: int,
    reporter: Reporter,
) -> IngestSummary:
    """The workspace is locked only at the start and the end, so builds can run meanwhile."""
    selection = selection.fitted(client.query(selection.probe, small=True), reporter)
    with workspace.writing():
        if not workspace.exists():  # or a failure would remove the folder, downloads and all
            workspace.save_manifest(workspace.manifest())

    downloads = Downloads(workspace.folder, selection, client, reporter)
    chunks = cover(cones, selection.grid)
    reporter.note(
        f"Fetching {len(chunks):,} chunks of {selection.service.table}, cut by "
        f"{'source_id' if selection.by_id else 'position'}. Run it again to resume."
    )
    files: list[Path] = []
    start, told = time.monotonic(), 0
    with client.in_flight(downloads.files, chunks) as results:
        for done, own in enumerate(results, 1):
            files += own
            if (rows := sum(list(downloads.new_rows.values()))) > told:
                elapsed, told = duration(time.monotonic() - start), rows
                reporter.note(f"[{done}/{len(chunks)}] {rows:,} rows in {elapsed}")

    with workspace.writing(), workspace.staging() as scratch:
        ready = [_prepare(file, selection, cones, seed, scratch) for file in dict.fromkeys(files)]
        if not any(ready):
            raise VmduckError(
                f"{selection.service.table} has no stars there. Check the position and the radius."
            )
        return ingest_into(workspace, [file for file in ready if file], reporter)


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
