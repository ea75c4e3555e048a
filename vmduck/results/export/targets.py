"""Where an export may go, and how it gets there whole."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vmduck.errors import VmduckError

_WORKSPACE_NAMES = {
    *("manifest.json", "vmduck.toml", ".lock"),
    *("manifests", "tables", "staging", "downloads", "calibration", "kept"),
}


def checked_target(path: Path, *, force: bool) -> Path:
    """The absolute path, unless writing there would lose something."""
    target = path.expanduser().resolve()
    for own in [target, *target.parents]:
        if own.name.lower() in _WORKSPACE_NAMES and (own.parent / "manifests").is_dir():
            raise VmduckError(f"{own} belongs to a workspace. Export to another place.")
    if not target.parent.is_dir():
        raise VmduckError(f"There is no folder {target.parent}. Make it first.")
    is_empty_folder = target.is_dir() and not any(target.iterdir())
    if target.exists() and not force and not is_empty_folder:
        raise VmduckError(f"{path} already exists. Add --force to replace it.")
    return target


@contextmanager
def aside(target: Path) -> Iterator[Path]:
    """A scratch folder on the target's file system, removed afterwards."""
    try:
        scratch = tempfile.TemporaryDirectory(prefix=".vmduck-export-", dir=target.parent)
    except PermissionError:
        raise VmduckError(f"You may not write in {target.parent}. Name another folder.") from None
    with scratch as folder:
        yield Path(folder)
