"""Find a stream or cluster by name, among those that a workspace was cross-matched with."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from vmduck.dynamics.names import name_key, near_names
from vmduck.errors import VmduckError

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_TRACK, _STREAM, _OBJECT = 1, 2, 3
# The name of a track wins over that of a stream, which wins over a cluster's.
_KNOWN = f"""
    WITH points AS (
        SELECT track AS name, {_TRACK} AS rank, track, ra, dec, pmra, pmdec FROM reference_tracks
        UNION ALL
        SELECT name, {_STREAM}, track, ra, dec, pmra, pmdec FROM reference_tracks
        WHERE coalesce(is_default, true)
        UNION ALL
        SELECT name, {_OBJECT}, catalog || entry, ra, dec, pmra, pmdec FROM reference_objects
    )
    SELECT name, rank, list([ra, dec, pmra, pmdec] ORDER BY ra, dec) FROM points
    GROUP BY name, rank, track
    ORDER BY rank, count(pmra) = 0, track
"""
_LISTS = "SELECT DISTINCT catalog FROM reference_objects ORDER BY catalog"


class Known(NamedTuple):
    name: str
    rank: int
    points: list[list[Any]]  # RA, Dec, pmra and pmdec


def find_known(con: "DuckDBPyConnection", name: str) -> Known:
    """Its very spelling wins, unless that is a cluster with no motion.

    Half of a stream's double name serves too, as Fjörm does for M68-Fjorm.
    """
    known, key = [Known(*row) for row in con.sql(_KNOWN).fetchall()], name_key(name)
    found = [one for one in known if name_key(one.name) == key]
    halves = [one for one in known if one.rank == _STREAM and key in _halves(one.name)]
    found += halves if len({one.name for one in halves}) == 1 else []
    if not found:
        hint = suggestion(name, (one.name for one in known))
        raise VmduckError(
            f"The workspace knows no stream or cluster named {name!r}.{hint} {_advice(con, known)}"
        )
    best = min(found, key=lambda one: (_lacks_motion(one), one in halves, one.name != name))
    points = [[*point[:2], *([None] * 2 if None in point else point[2:])] for point in best.points]
    return best._replace(points=points)


def suggestion(name: str, names: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing when no name is near."""
    near = near_names(name, names)
    return f" Did you mean {' or '.join(map(repr, near))}?" if near else ""


def _halves(name: str) -> list[str]:
    """C-19 and Jhelum-a have none."""
    parts = name.split("-")
    double = len(parts) > 1 and all(len(part) > 1 and part[0].isalpha() for part in parts)
    return [*map(name_key, parts)] if double else []


def _lacks_motion(one: Known) -> bool:
    return one.rank == _OBJECT and None in one.points[0]


def _advice(con: "DuckDBPyConnection", known: list[Known]) -> str:
    streams, objects = (len({k.name for k in known if k.rank == r}) for r in (_STREAM, _OBJECT))
    held = [f"{streams:,} streams in `reference_tracks`"] * bool(streams)
    if objects:
        lists = ", ".join(name for (name,) in con.sql(_LISTS).fetchall())
        held.append(f"{objects:,} objects in `reference_objects`, from {lists}")
    words = f"It holds {' and '.join(held)}. " if held else ""
    words += "Give the points with --through, or add "
    if not streams:
        words += "the known streams with `vmduck crossmatch galstreams`, or "
    return words + "a list with `vmduck crossmatch objects FILE`."
