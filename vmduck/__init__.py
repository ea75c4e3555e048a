"""Find stellar streams in Gaia data. Only the names listed here are public."""

from vmduck.api import build, connect, figures, ingest, note
from vmduck.errors import VmduckError

__all__ = ["VmduckError", "build", "connect", "figures", "ingest", "note"]
