"""A workspace's `downloads/`, which has a folder for each source and query."""

import hashlib
import re
import uuid
from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from vmduck.files import move_durably
from vmduck.warehouse.progress import Reporter


class Downloads:
    """Files of stars that appear whole or not at all. `identity` is all that decides their rows."""

    def __init__(
        self, workspace: Path, name: str, identity: str, tags: dict[str, str], reporter: Reporter
    ) -> None:
        label = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")[:40]
        digest = hashlib.sha256(identity.encode()).hexdigest()[:12]
        self.folder = workspace / "downloads" / f"{label}-{digest}"
        self._tags, self._reporter, self._rows = tags, reporter, list[int]()

    @property
    def new_rows(self) -> int:
        return sum(self._rows)

    def holds(self, path: Path) -> bool:
        if not path.exists():
            return False
        try:
            pq.read_metadata(path)
        except (pa.ArrowException, OSError):
            self._reporter.warn(f"{path} is damaged, and will be downloaded again.")
            return False
        return True

    def save(self, path: Path, schema: pa.Schema, tables: Iterable[pa.Table]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        draft, rows = self.folder / f".{uuid.uuid4().hex}.tmp", 0
        try:
            tagged = schema.with_metadata(self._tags)
            with pq.ParquetWriter(draft, tagged, compression="zstd") as writer:
                for table in tables:
                    writer.write_table(table)
                    rows += len(table)
            move_durably(draft, path)
        finally:
            draft.unlink(missing_ok=True)
        self._rows.append(rows)
