"""Rebuild the matches that read a workspace's reference data."""

from vmduck.pipeline.building import run_build
from vmduck.pipeline.references import drop_damaged
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace


def refresh(workspace: Workspace, reporter: Reporter) -> None:
    """Make the matches."""
    with workspace.writing():
        drop_damaged(workspace, reporter)
    run_build(workspace, [], {}, reporter)
