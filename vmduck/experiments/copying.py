"""Copy a built workspace for an experiment, without copying its data."""

import os
import shutil
from pathlib import Path

from vmduck.errors import VmduckError
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.workspace import SKY, Workspace


def copy_workspace(source: Workspace, folder: Path) -> Workspace:
    """Copy the settings and manifests. Table files never change, so they are linked if possible."""
    target, manifest = Workspace(folder), source.manifest()
    require_unused(target.folder)
    published = {name: source.parts(name) for name in [*manifest.patches, SKY]}
    parts = [part for own in manifest.sources.values() for part in own]
    parts += [part for own in published.values() for part in own.values()]
    spares = {f"kept/{path.name}" for path in source.folder.glob("kept/*.parquet")}
    checkpoints = source.folder.glob("checkpoints/*/*/*.npz")
    spares |= {path.relative_to(source.folder).as_posix() for path in checkpoints}
    for file in {part.file for part in parts if part.file} | spares:
        if not (source.folder / file).is_file():
            continue  # the copy's build restores it, or says what is lost
        (target.folder / file).parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(source.folder / file, target.folder / file)
        except OSError:
            shutil.copyfile(source.folder / file, target.folder / file)
    for name, own in published.items():
        target.publish(name, own)
    config = SettingsFile(source.folder)
    changes, recipe = {}, source.folder / config.settings.model.name
    if recipe.is_file():
        changes["model.name"] = str(recipe.resolve())
    if config.path.is_file():
        shutil.copyfile(config.path, target.folder / config.path.name)
    SettingsFile(target.folder, changes).save()
    target.save_manifest(manifest)
    return target


def require_unused(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise VmduckError(f"{folder} already exists. Name a new folder for the copy, or delete it.")
