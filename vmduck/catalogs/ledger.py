"""What a workspace has ingested, and which inputs have lost rows to a damaged file.

Each part lists the inputs that it has rows of in `meta["ingests"]`. A damaged part leaves the
manifest, and its inputs stay in the manifest's `meta["lost"]` until they are read again.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Part, Workspace


def key_of(checksum: str) -> str:
    return checksum[:12]


def inputs_of(part: Part) -> set[str]:
    return set(part.meta.get("ingests", "").split())


def _replaces(new: dict[str, Any], old: dict[str, Any]) -> bool:
    """Whether two rows of `ingests` are one chunk of a fetch, and the new one has more columns."""
    name = Path(new["file"]).name
    return (
        bool(new["origin"] and re.fullmatch(r"\d+-\d+\.parquet", name))
        and (name, new["origin"], new["n_rows"])
        == (Path(old["file"]).name, old["origin"], old["n_rows"])
        and set(json.loads(old["column_mapping"])) < set(json.loads(new["column_mapping"]))
    )


class Ledger:
    def __init__(
        self, workspace: Workspace, reporter: Reporter, thorough: Callable[[Part], bool]
    ) -> None:
        self.manifest = workspace.manifest()
        self.records: dict[str, dict[str, Any]] = {}  # the rows of `ingests`, oldest first
        stored = self.manifest.meta.get("lost", {})
        self.lost = {table: set(stored.get(table, [])) for table in ("stars", "rejected_rows")}
        for table in (*self.lost, "ingests"):
            parts, sound = self.manifest.sources.get(table, []), []
            for part in parts:
                fault = workspace.damage(part, thorough=table == "ingests" or thorough(part))
                if not fault:
                    sound.append(part)
                elif table == "ingests":
                    reporter.warn(f"{part.file} is {fault}: ingest its files to list them again.")
                elif inputs_of(part):
                    self.lost[table] |= inputs_of(part)
                else:
                    raise VmduckError(f"{part.file} is {fault}. Ingest into a new workspace.")
            parts[:] = sound
        for part in self.manifest.sources.get("ingests", []):
            with pq.ParquetFile(workspace.folder / str(part.file)) as file:
                self.records |= {key_of(row["checksum"]): row for row in file.read().to_pylist()}

    def is_lost(self, key: str) -> bool:
        return any(key in keys for keys in self.lost.values())

    def recovered(self, record: dict[str, Any]) -> None:
        """This input has been read, and so has any download of the same rows with fewer columns."""
        for keys in self.lost.values():
            keys.discard(key_of(record["checksum"]))
            keys -= {k for k in keys & self.records.keys() if _replaces(record, self.records[k])}

    def save(self, workspace: Workspace) -> None:
        self.manifest.meta.pop("lost", None)
        if lost := {table: sorted(keys) for table, keys in self.lost.items() if keys}:
            self.manifest.meta["lost"] = lost
        if self.manifest != workspace.manifest():
            workspace.save_manifest(self.manifest)
