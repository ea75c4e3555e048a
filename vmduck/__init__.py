"""Find stellar streams in Gaia data. Only the names listed here are public."""

from vmduck.api import (
    build,
    calibrate,
    check,
    connect,
    crossmatch,
    demo,
    export,
    fetch,
    figures,
    forecast,
    ingest,
    inject,
    list_settings,
    list_tables,
    note,
    report,
    simulate,
    stability,
    status,
    table,
    target,
)
from vmduck.errors import VmduckError
from vmduck.warehouse.version import VERSION

__version__ = VERSION
__all__ = [
    "VmduckError",
    "__version__",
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
    "report",
    "simulate",
    "stability",
    "status",
    "table",
    "target",
]
