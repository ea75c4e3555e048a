"""One function for each command. Each imports what it needs when it runs."""

from vmduck.api.experimenting import calibrate, inject, stability
from vmduck.api.fetching import fetch
from vmduck.api.following_up import observing_list, orbits
from vmduck.api.inspecting import check, list_settings, list_tables, status
from vmduck.api.matching import crossmatch
from vmduck.api.presenting import export, figures, note, report
from vmduck.api.reading import connect, table
from vmduck.api.searching import build, demo, forecast, ingest
from vmduck.api.simulating import simulate
from vmduck.api.targeting import target
from vmduck.api.values import DEFAULT_WORKSPACE

__all__ = [
    "DEFAULT_WORKSPACE",
    "build",
    "calibrate",
    "check",
    "connect",
    "crossmatch",
    "demo",
    "export",
    "fetch",
    "figures",
    "forecast",
    "ingest",
    "inject",
    "list_settings",
    "list_tables",
    "note",
    "observing_list",
    "orbits",
    "report",
    "simulate",
    "stability",
    "status",
    "table",
    "target",
]
