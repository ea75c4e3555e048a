"""Add stars, and search them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vmduck.api.calls import public
from vmduck.api.values import DEFAULT_WORKSPACE, positions, sources
from vmduck.query.display import Summary

if TYPE_CHECKING:
    from vmduck.api.forecasts import Forecast
    from vmduck.catalogs.ingest import IngestSummary
    from vmduck.pipeline.building import BuildResult


@public
def ingest(
    workspace: str | Path,
    files_or_tables: Any,
    *,
    columns: Mapping[str, str] | None = None,
    release: str | None = None,
    allow_mixed_releases: bool = False,
    quiet: bool = False,
) -> "IngestSummary":
    """Add files, folders, globs, astropy Tables, DataFrames or Arrow tables: one, or a list.

    The result counts the `rows`, and those `added`, `rejected` and `duplicates`.

    >>> ingest("w", table, columns={"ra": "alpha"}, release="DR3").added  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.catalogs.ingest import ingest_into
    from vmduck.warehouse.workspace import Workspace

    target = Workspace(workspace)
    given = [None] if files_or_tables is None else sources(files_or_tables)
    with ConsoleReporter(quiet) as reporter, target.writing():
        return ingest_into(
            target,
            given,
            reporter,
            columns=columns,
            release=release,
            allow_mixed_releases=allow_mixed_releases,
        )


@public
def build(
    workspace: str | Path = DEFAULT_WORKSPACE,
    files: Any = (),
    *,
    patches: Sequence[str | Sequence[float]] = (),
    add_patches: Sequence[str | Sequence[float]] = (),
    model: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    until: str | None = None,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> "BuildResult":
    """Ingest any files or tables, then make the tables that are missing or stale.

    Patches, the model and settings are saved for later builds. The result has the `warnings`,
    and in `made` the number of partitions made of each table.

    >>> build("w", "stars.fits", patches=[(146.9, 35.6)], settings={"seed": 1})  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.pipeline.building import run_build
    from vmduck.warehouse.executors import Machines
    from vmduck.warehouse.workspace import Workspace

    machines = Machines(device, workers, scheduler)
    changes = _changes(workspace, settings, patches, add_patches, model)
    with ConsoleReporter(quiet) as reporter:
        return run_build(
            Workspace(workspace), sources(files), changes, reporter, until=until, machines=machines
        )


@public
def forecast(
    workspace: str | Path = DEFAULT_WORKSPACE,
    *,
    patches: Sequence[str | Sequence[float]] = (),
    add_patches: Sequence[str | Sequence[float]] = (),
    model: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    until: str | None = None,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> "Forecast":
    """Do what `vmduck build --dry-run` does: list the `work`, with its `seconds` and `bytes`.

    >>> forecast("w", model="paper").seconds  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.api.forecasts import Forecast
    from vmduck.pipeline.forecast import forecast as work_ahead
    from vmduck.warehouse.executors import Machines
    from vmduck.warehouse.workspace import Workspace

    machines = Machines(device, workers, scheduler)
    changes = _changes(workspace, settings, patches, add_patches, model)
    with ConsoleReporter(quiet) as reporter:
        work = work_ahead(Workspace.open(workspace), changes, reporter, until, machines)
    return Forecast(work, machines)


@public
def demo(workspace: str | Path = "vmduck-demo", *, quiet: bool = False) -> Summary:
    """Simulate a patch of sky with a hidden stream, and find it. The result's `file` is the report.

    >>> demo().file  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.experiments.demo import run_demo
    from vmduck.pipeline.summary import search_summary
    from vmduck.results.report.writing import write_report

    folder = Path(workspace)
    with ConsoleReporter(quiet) as reporter:
        verdict = run_demo(folder, reporter)
    return Summary(folder, [*search_summary(folder), f"\n{verdict}"], write_report(folder))


def _changes(
    workspace: str | Path,
    settings: Mapping[str, Any] | None,
    patches: Any,
    added: Any,
    model: str | Path | None,
) -> dict[str, Any]:
    from vmduck.pipeline.building import changed_settings

    name = None if model is None else str(model)
    return changed_settings(workspace, settings, positions(patches), positions(added), name)
