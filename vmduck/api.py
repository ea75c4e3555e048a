"""The functions that programs call. Each imports what it needs when it runs."""

from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection
    from matplotlib.figure import Figure

    from vmduck.catalogs.ingest import IngestSummary
    from vmduck.pipeline.building import BuildResult
    from vmduck.results.notes import Entry

DEFAULT_WORKSPACE = "vmduck-workspace"
# In DuckDB 1.4 a relation does not keep its connection open, so `connect(w).sql(...)` needs this.
_RECENT_CONNECTIONS: "deque[DuckDBPyConnection]" = deque(maxlen=32)


def connect(workspace: str | Path = DEFAULT_WORKSPACE) -> "DuckDBPyConnection":
    """An in-memory DuckDB connection with a view of every table, as published right now.

    >>> connect("w").sql("SELECT stream_id, sigma FROM streams").show()  # doctest: +SKIP
    """
    import duckdb

    from vmduck.pipeline.graph import open_snapshot

    con = open_snapshot(workspace).connect()
    if duckdb.__version__.startswith("1.4."):
        _RECENT_CONNECTIONS.append(con)
    return con


def ingest(
    workspace: str | Path,
    files_or_tables: Any,
    *,
    columns: Mapping[str, str] | None = None,
    release: str | None = None,
    allow_mixed_releases: bool = False,
) -> "IngestSummary":
    """Add files, folders, globs, astropy Tables, DataFrames or Arrow tables: one, or a list.

    >>> ingest("w", table, columns={"ra": "alpha"}, release="DR3").added  # doctest: +SKIP
    """
    from vmduck.catalogs.ingest import ingest_into
    from vmduck.warehouse.progress import Reporter
    from vmduck.warehouse.workspace import Workspace

    many = isinstance(files_or_tables, list | tuple)
    target = Workspace(workspace)
    with target.writing():
        return ingest_into(
            target,
            files_or_tables if many else [files_or_tables],
            Reporter(),
            columns=columns,
            release=release,
            allow_mixed_releases=allow_mixed_releases,
        )


def build(
    workspace: str | Path = DEFAULT_WORKSPACE,
    files: Any = (),
    *,
    patches: Sequence[str | Sequence[float]] = (),
    add_patches: Sequence[str | Sequence[float]] = (),
    model: str | None = None,
    settings: Mapping[str, Any] | None = None,
    until: str | None = None,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
) -> "BuildResult":
    """Do what `vmduck build` does, and raise `VmduckError` if that fails.

    >>> build("w", "stars.fits", patches=[(146.9, 35.6)], settings={"seed": 1})  # doctest: +SKIP
    """
    from vmduck.pipeline.building import changed_settings, run_build
    from vmduck.warehouse.executors import Machines
    from vmduck.warehouse.progress import Reporter
    from vmduck.warehouse.workspace import Workspace

    changes = changed_settings(workspace, settings, patches, add_patches, model)
    sources = list(files) if isinstance(files, list | tuple) else [files]
    machines = Machines(device, workers, scheduler)
    return run_build(
        Workspace(workspace), sources, changes, Reporter(), until=until, machines=machines
    )


def note(
    workspace: str | Path = DEFAULT_WORKSPACE,
    candidate: str | int | None = None,
    text: str | None = None,
    *,
    verdict: str | None = None,
    remove: int | None = None,
) -> "list[Entry]":
    """Do what `vmduck note` does, and return the entries of that candidate, or else of all.

    >>> note("w", "VMD J0951+3506", "This is GD-1.", verdict="confirmed")  # doctest: +SKIP
    """
    from vmduck.results.notes import annotate
    from vmduck.warehouse.progress import Reporter
    from vmduck.warehouse.workspace import Workspace

    return annotate(Workspace.open(workspace), candidate, text, verdict, remove, Reporter())


def figures(workspace: str | Path = DEFAULT_WORKSPACE) -> Mapping[str, "Figure"]:
    """The report's matplotlib figures by name. Each is drawn when it is looked up.

    >>> figures("w")["candidate-1"].savefig("candidate.pdf")  # doctest: +SKIP
    """
    from vmduck.results.report.figures import Figures

    return Figures(workspace)
