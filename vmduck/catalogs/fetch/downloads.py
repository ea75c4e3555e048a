"""The finished chunks of one selection, kept in a workspace's `downloads/`."""

import hashlib
import re
import uuid
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from vmduck.catalogs.fetch.chunks import ID_LEVEL, Chunk
from vmduck.catalogs.fetch.client import TapClient
from vmduck.catalogs.fetch.replies import TooLargeError, TooSlowError
from vmduck.catalogs.fetch.selection import Selection
from vmduck.errors import VmduckError
from vmduck.files import move_durably
from vmduck.warehouse.progress import Reporter

_MAX_TIMEOUTS = 4  # of a chunk and its parts, by when size is not the trouble


class Downloads:
    """One folder for each service and query, with a file `<level>-<pixel>.parquet` for a chunk."""

    def __init__(
        self, workspace: Path, selection: Selection, client: TapClient, reporter: Reporter
    ) -> None:
        self._selection, self._client, self._reporter = selection, client, reporter
        service = selection.service
        identity = repr((service, list(selection.columns), selection.query(Chunk(0, 0))))
        label = re.sub(r"\W+", "_", service.table, flags=re.ASCII).strip("_")[:40]
        digest = hashlib.sha256(identity.encode()).hexdigest()[:12]
        self.folder = workspace / "downloads" / f"{label}-{digest}"
        self._metadata = {"vmduck.origin": f"{service.url} {service.table}"}
        if service.release:
            self._metadata["vmduck.release"] = service.release
        self._done = set(self._stored())
        self._split = {ancestor for chunk in self._done for ancestor in chunk.ancestors()}
        self.new_rows: dict[Chunk, int] = {}

    def files(self, chunk: Chunk, timeouts: int = 0) -> list[Path]:
        """Files that between them hold all of a chunk. Only what is missing is downloaded."""
        for whole in (chunk, *chunk.ancestors()):
            if whole in self._done:
                return [self._path(whole)]
        if chunk not in self._split:
            try:
                self._download(chunk)
                return [self._path(chunk)]
            except TooLargeError as error:
                timeouts += isinstance(error, TooSlowError)
                if chunk.level == ID_LEVEL or timeouts == _MAX_TIMEOUTS:
                    raise VmduckError(
                        f"{error} Smaller chunks did not help. Raise --timeout or --max-rows, "
                        "or run the command again later."
                    ) from None
                self._reporter.note(f"{error} Splitting chunk {chunk}.")
        return [file for child in chunk.children() for file in self.files(child, timeouts)]

    def _download(self, chunk: Chunk) -> None:
        selection = self._selection
        result = self._client.select(list(selection.columns.values()), selection.source(chunk))
        table = selection.standardised(result).replace_schema_metadata(self._metadata)
        self.folder.mkdir(parents=True, exist_ok=True)
        draft = self.folder / f".{uuid.uuid4().hex}.tmp"
        try:
            pq.write_table(table, draft, compression="zstd")
            move_durably(draft, self._path(chunk))
        finally:
            draft.unlink(missing_ok=True)
        self._done.add(chunk)
        self.new_rows[chunk] = len(table)

    def _path(self, chunk: Chunk) -> Path:
        return self.folder / f"{chunk}.parquet"

    def _stored(self) -> Iterator[Chunk]:
        for path in self.folder.glob("*.parquet"):
            if match := re.fullmatch(r"(\d\d?)-(\d+)", path.stem):
                try:
                    pq.read_metadata(path)
                    yield Chunk(int(match[1]), int(match[2]))
                except (pa.ArrowException, OSError):
                    self._reporter.warn(f"{path} is damaged, and will be downloaded again.")
