"""What a workspace's results were made from, and by which versions."""

import json
from pathlib import PureWindowsPath
from typing import Any

from vmduck.catalogs.releases import workspace_release
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.version import VERSION


def provenance(snapshot: Snapshot) -> dict[str, Any]:
    """Facts that are ready for JSON, and name no folder.

    `version` is the running one. `table_versions` has each table that is built or loaded, with
    the versions that made it, as `Snapshot.versions` gives them. `release` is None if unknown.
    """
    config = SettingsFile(snapshot.workspace.folder)
    settings = config.values | {"model.name": _base_name(config.settings.model.name)}
    with snapshot.connect(["ingests"]) as con:
        inputs = con.sql("SELECT file, checksum FROM ingests").fetchall()
    return {
        "version": VERSION,
        "table_versions": {
            t: made for t in snapshot.graph.tables if (made := snapshot.versions(t))
        },
        "settings": json.loads(json.dumps(settings)),
        "seed": config.settings.seed,
        "release": workspace_release(snapshot.workspace),
        "inputs": [
            {"file": file, "checksum": checksum}
            for file, checksum in sorted((_base_name(file), checksum) for file, checksum in inputs)
        ],
    }


def _base_name(path: str) -> str:
    return PureWindowsPath(path).name  # it splits at either kind of slash
