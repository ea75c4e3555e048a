"""`calibrate`: search a sky without streams in a child workspace, and keep what it finds."""

import hashlib
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vmduck.catalogs.centres import Centres
from vmduck.catalogs.finding import expand
from vmduck.catalogs.ingest import ingest_into
from vmduck.catalogs.reading import explained
from vmduck.errors import VmduckError
from vmduck.experiments.calibration import twin
from vmduck.experiments.calibration.null_patches import spread_out, with_exclusions
from vmduck.files import checksum, write_atomically
from vmduck.pipeline.building import THIS_MACHINE, run_build
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.measured.storing import store_rows
from vmduck.pipeline.measured.tables import CALIBRATION_RUNS
from vmduck.pipeline.noise import CONDITIONS, disc_shares, surprise_warnings
from vmduck.pipeline.patches import INHERITED, coverages
from vmduck.pipeline.readiness import require_built
from vmduck.pipeline.stages.guided_alarms import guided_search
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.executors import Machines
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.workspace import Workspace

TWIN_NAME = "a smooth twin of your stars"
_FOLDER = "calibration"


@dataclass(frozen=True)
class Calibration:
    """`workspace` holds the search of the sky without streams."""

    workspace: Path
    sky: str
    n_patches: int


def run_calibration(
    workspace: Workspace,
    files: Sequence[str | Path],
    reporter: Reporter,
    *,
    n_patches: int | None = None,
    machines: Machines = THIS_MACHINE,
) -> Calibration:
    """Search `files`, or else a smooth twin, and remake the tables that depend on the result."""
    if n_patches is not None and n_patches < 1:
        raise VmduckError(f"--patches must be at least 1; got {n_patches}.")
    Workspace.open(workspace.folder)
    with workspace.writing():
        config, snapshot = SettingsFile(workspace.folder), open_snapshot(workspace.folder)
        require_built(workspace, twin.INPUTS)
        patches = with_exclusions(snapshot)
        if files:
            paths = expand(files, workspace.folder, reporter)
            sky = paths[0].name + (f" and {len(paths) - 1} more files" if paths[1:] else "")
            child = _catalogue_workspace(workspace, paths, reporter)
            patches = _covered(patches, workspace, child, config, reporter)
        else:
            sky, child = TWIN_NAME, _twin_workspace(snapshot, config, reporter)
        if n_patches:
            patches = spread_out(patches, n_patches, config.settings.seed)
        _inherit(child, config, patches)

    reporter.note(f"Searching {len(patches)} of {len(snapshot.manifest.patches)} patches in {sky}.")
    run_build(child, [], {}, reporter, machines=machines)
    found = {"name": sky, "n_patches": len(patches), **_findings(child)}
    with workspace.writing():
        store_rows(workspace, snapshot.graph, CALIBRATION_RUNS, config.values, [found])
        _remove_earlier(child)
    run_build(workspace, [], {}, reporter, machines=machines)
    for warning in surprise_warnings(found):
        reporter.warn(warning)
    return Calibration(child.folder, sky, len(patches))


def _twin_workspace(snapshot: Snapshot, config: SettingsFile, reporter: Reporter) -> Workspace:
    key = twin.twin_key(snapshot, config.settings)
    child = Workspace(snapshot.workspace.folder / _FOLDER / f"twin-{key}")
    with child.writing():
        stars = child.manifest().sources.get("stars", [])
        if stars and not any(child.damage(part, thorough=True) for part in stars):
            return child
        reporter.note("Making a smooth twin of the stars.")
        with snapshot.workspace.staging() as scratch, snapshot.connect(twin.INPUTS) as con:
            twin.write_twin(con, config.settings, scratch / "twin.parquet")
            ingest_into(child, [scratch / "twin.parquet"], reporter)
    return child


def _catalogue_workspace(parent: Workspace, paths: list[Path], reporter: Reporter) -> Workspace:
    """Stars never leave a workspace, so each set of files has its own."""
    digests = set()
    for path in paths:
        with explained(str(path)):
            digests.add(checksum(path))
    key = hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()[:12]
    child = Workspace(parent.folder / _FOLDER / f"catalogue-{key}")
    with child.writing():
        reporter.note(str(ingest_into(child, paths, reporter)))
    return child


def _covered(
    patches: Centres, parent: Workspace, child: Workspace, config: SettingsFile, reporter: Reporter
) -> Centres:
    """The patches that the catalogue covers about as well as the real stars do."""
    radius, share = config.settings.fiducial.radius, config.settings.patch.min_coverage
    real, null = (coverages(each, patches, radius) for each in (parent, child))
    covered = {name: p for name, p in patches.items() if null[name] >= share * real[name] > 0}
    if not covered:
        raise VmduckError(
            "The catalogue covers none of the searched patches; `vmduck sql 'FROM patches'` lists "
            "them. Give stars of the same sky, or leave out the files to use a smooth twin."
        )
    reporter.note(f"The catalogue covers {len(covered)} of the {len(patches)} patches.")
    return covered


def _inherit(child: Workspace, config: SettingsFile, patches: Centres) -> None:
    with child.writing():
        text = config.path.read_text("utf-8-sig") if config.path.is_file() else ""
        recipe = config.path.parent / config.settings.model.name
        changes = {"model.name": str(recipe)} if recipe.is_file() else {}
        write_atomically(child.folder / config.path.name, text)
        SettingsFile(child.folder, changes).save()
        manifest = child.manifest()
        manifest.patches, manifest.meta[INHERITED] = patches, True
        child.save_manifest(manifest)


def _findings(child: Workspace) -> dict[str, Any]:
    fits = "FROM fitted_streams WHERE structure_id IS NULL ORDER BY candidate_id"
    queries = {
        "significances": f"SELECT significance {fits}",
        "conditions": f"SELECT {CONDITIONS} {fits}",
        "stream_sigmas": "SELECT sigma FROM streams ORDER BY stream_id",
    }
    values, guided = SettingsFile(child.folder).values, "FROM guided_streams ORDER BY candidate_id"
    if values["guided.search"]:
        queries["guided_significances"] = f"SELECT significance {guided}"
        queries["guided_conditions"] = f"SELECT {CONDITIONS} {guided}"
    tables = ["fitted_streams", "guided_streams", "streams", "patches"]
    with open_snapshot(child.folder).connect(tables) as con:
        found = {key: [row[0] for row in con.sql(sql).fetchall()] for key, sql in queries.items()}
        shares = disc_shares(con.table("patches").to_arrow_table(), values["fiducial.radius"])
    digest = guided_search(values) if values["guided.search"] else None
    return found | {"n_discs": shares.sum(), "guided_search": digest}


def _remove_earlier(child: Workspace) -> None:
    """Delete the superseded searches of this kind of sky."""
    kind = child.folder.name.partition("-")[0]
    for folder in child.folder.parent.glob(f"{kind}-{'[0-9a-f]' * 12}"):
        if folder != child.folder:
            shutil.rmtree(folder, ignore_errors=True)
