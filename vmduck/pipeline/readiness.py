"""Refuse to work on a search that is not finished."""

from collections.abc import Sequence

from vmduck.errors import VmduckError
from vmduck.pipeline.graph import tasks, workspace_graph
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.freshness import stale_steps
from vmduck.warehouse.workspace import Workspace


def require_built(workspace: Workspace, tables: Sequence[str]) -> None:
    """Refuse a workspace in which these tables are missing or stale."""
    graph, manifest = workspace_graph(workspace), workspace.manifest()
    work = tasks(manifest, SettingsFile(workspace.folder).values)
    stale = stale_steps(workspace, graph, work, graph.needed_for(tables), thorough=False)
    if not manifest.patches or any(stale.values()):
        raise VmduckError(
            f"The search of {workspace.folder} is unfinished or out of date. "
            "Run `vmduck build` first."
        )
