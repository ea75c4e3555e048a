"""`build`: ingest, choose patches, and make every table that is missing or stale."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vmduck.catalogs.centres import parse_centres
from vmduck.errors import VmduckError
from vmduck.pipeline.diagnosis import warnings_for
from vmduck.pipeline.dust import require_readable
from vmduck.pipeline.graph import open_snapshot, star_files, tasks, workspace_graph
from vmduck.pipeline.measured.storing import mend_measured
from vmduck.pipeline.memory import memory_share, memory_warning, most_workers
from vmduck.pipeline.naming.keeping import mend
from vmduck.pipeline.naming.recording import run_sky
from vmduck.pipeline.patches import choose_patches
from vmduck.pipeline.plan import Plan, Stale
from vmduck.pipeline.summary import search_summary
from vmduck.query.display import Block, Displayed
from vmduck.scoring.gpu_slots import device_share, own_device
from vmduck.settings.file import SettingsFile, flatten
from vmduck.warehouse.executors import Machines, available_cores, workers_for
from vmduck.warehouse.freshness import Task, stale_steps
from vmduck.warehouse.jobs import Job, Outcome
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.runner import Hardware, describe
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.workers import Load
from vmduck.warehouse.workspace import SKY, Workspace

THIS_MACHINE = Machines()


@dataclass(frozen=True, repr=False)
class BuildResult(Displayed):
    """`made` gives, for each table that was made, how many of its partitions were."""

    workspace: Path
    made: dict[str, int]
    warnings: list[str]

    def blocks(self) -> list[Block]:
        """What was made, and what the workspace holds at the time of display."""
        shown: list[Block] = [f"Tables made in {self.workspace}: {len(self.made)}."]
        with suppress(VmduckError):  # the workspace may have gone since
            if open_snapshot(self.workspace).is_complete("candidates"):
                shown += search_summary(self.workspace)
        return shown + [f"Warning: {warning}" for warning in self.warnings]


def changed_settings(
    folder: str | Path,
    settings: Mapping[str, Any] | None,
    patches: Sequence[str | Sequence[float]],
    added: Sequence[str | Sequence[float]],
    model: str | None,
) -> dict[str, Any]:
    """Patches and the model are settings too, so a later build remembers them."""
    changes = flatten(settings or {})
    if len(patches):
        changes["patch.centres"] = parse_centres(patches)
    if model is not None:
        changes["model.name"] = str(Path(model).resolve()) if Path(model).suffix else model
    stored = SettingsFile(Workspace(folder).folder, changes).settings.patch
    # A new list or layout replaces all the patches that were named before.
    if "patch.layout" in changes and stored.centres:
        changes.setdefault("patch.centres", [])
    if changes.keys() & {"patch.centres", "patch.layout"} and stored.added:
        changes.setdefault("patch.added", [])
    if len(added):
        changes["patch.added"] = parse_centres([*changes.get("patch.added", stored.added), *added])
    return changes


def run_build(
    workspace: Workspace,
    files: Sequence[Any],
    changes: Mapping[str, Any],
    reporter: Reporter,
    *,
    until: str | None = None,
    machines: Machines = THIS_MACHINE,
) -> BuildResult:
    if not files:
        Workspace.open(workspace.folder)
    graph = workspace_graph(workspace)
    targets = tuple(graph.tables) if until is None else (until,)
    steps = graph.needed_for(targets)
    with workspace.writing():
        config = SettingsFile(workspace.folder, changes)
        require_readable(config.values, reporter.warn)
        if files:
            from vmduck.catalogs.ingest import ingest_into

            reporter.note(str(ingest_into(workspace, files, reporter)))
        mend(workspace, reporter)
        mend_measured(workspace, reporter)
        _restore_sources(workspace, reporter, config.settings.patch.radius)
        _update_patches(workspace, config, reporter)
        config.save()

        work = tasks(workspace.manifest(), config.values)
        stale = stale_steps(workspace, graph, work, steps, thorough=True)
        hardware = Hardware(available_cores(), machines.device)
        job = Job(workspace, workspace_graph, targets, hardware, own_device)
        outcomes = _make(job, work, stale, reporter, machines)
        tried = sorted(key for key in changes if not key.startswith("patch."))
        if tried and outcomes and all(outcome.error for outcome in outcomes):
            config.undo()
            reporter.note(f"These changes did not work, and are not kept: {', '.join(tried)}.")
        _raise_failures(outcomes, len(work) - 1)
        warnings = warnings_for(Snapshot(workspace, graph), config.values)
    for warning in warnings:
        reporter.warn(warning)
    made = [table for outcome in outcomes for table in outcome.made]
    return BuildResult(workspace.folder, {table: made.count(table) for table in made}, warnings)


def _make(
    job: Job, work: Sequence[Task], stale: Stale, reporter: Reporter, machines: Machines
) -> list[Outcome]:
    """The stale steps of each patch, and then, if none failed, those of the sky."""
    *patches, sky = work
    plan = Plan(job.workspace, job.workspace.manifest(), work, stale)
    reporter.plan(plan.costs)
    todo = [task for task in patches if stale[task.partition]]
    stars = {task.partition: plan.stars[task.partition] for task in todo}
    if warning := memory_warning(stars):
        reporter.warn(warning)
    training = any(step.name == "scores" for task in todo for step in stale[task.partition])
    gpu_share = device_share(machines.device) if training else 0
    loads = [
        Load(task, sum(plan.costs[name].values()), max(memory_share(stars[name]), gpu_share))
        for task, name in zip(todo, stars, strict=True)
    ]
    # The longest go first, so that the cores end together, and the tiles soon tell what lies ahead.
    loads.sort(key=lambda load: -load.cpu_seconds)
    outcomes = []
    with workers_for(job, reporter, machines, most_workers()) as workers:
        for outcome in workers.run(loads):
            outcomes.append(outcome)
            if not outcome.error:
                plan.learn_from(outcome.partition, reporter)
        if stale[SKY] and not any(outcome.error for outcome in outcomes):
            outcomes.append(run_sky(workers, sky))
    return sorted(outcomes, key=lambda outcome: outcome.partition)


def _restore_sources(workspace: Workspace, reporter: Reporter, radius: float) -> None:
    """Ingest again whatever a damaged file held. Only files in use are read in full."""
    manifest = workspace.manifest()
    parts = [part for parts in manifest.sources.values() for part in parts]
    parts = [part for part in parts if not part.meta.get("lost")]  # `mend_measured` has tried
    patches = star_files(manifest, radius).values()
    read = {part.file for files in patches for part in files}
    unread = {part.file for part in manifest.sources.get("stars", [])} - read
    if any(workspace.damage(part, thorough=part.file not in unread) for part in parts):
        from vmduck.catalogs.ingest import restore_sources
        from vmduck.pipeline.references import drop_damaged

        drop_damaged(workspace, reporter)
        restore_sources(workspace, reporter)


def _update_patches(workspace: Workspace, config: SettingsFile, reporter: Reporter) -> None:
    before, manifest = workspace.manifest(), workspace.manifest()
    if not manifest.sources.get("stars"):
        raise VmduckError(
            f"{workspace.folder} has no stars. Add some with `vmduck ingest FILE`; "
            "`rejected_rows` says why any rows were left out."
        )
    choose_patches(workspace, manifest, config.settings, reporter)
    for task in tasks(manifest, config.values)[:-1]:
        if not task.sources["stars"]:
            ra, dec = task.settings["centre.ra"], task.settings["centre.dec"]
            raise VmduckError(
                f"No star lies in the patch at {ra:g},{dec:g}. Check that it is RA,DEC in degrees, "
                "or use `--set patch.layout=cover` to let the stars choose the patches."
            )
    if dropped := before.patches.keys() - manifest.patches.keys():
        reporter.note(
            f"Patches of the last build that are now left out: {len(dropped)}. Their tables stay "
            "on disk, and return when a build includes them again."
        )
    if manifest != before:
        workspace.save_manifest(manifest)


def _raise_failures(outcomes: list[Outcome], n_patches: int) -> None:
    failed = [outcome for outcome in outcomes if outcome.error]
    if not failed:
        return
    lines = [f"The build failed for {describe(o.partition)}: {o.error}" for o in failed]
    if n_patches > len(failed) and failed[0].partition != SKY:
        lines.append(f"The other {n_patches - len(failed)} patches are built.")
    lines.append("Finished tables are kept, and the next build goes on from them.")
    raise VmduckError("\n".join(lines))
