"""Add and remove the user's targets, and say what was found of them."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from vmduck.dynamics.names import name_key
from vmduck.errors import VmduckError
from vmduck.geometry import GreatCircle, unit_vectors
from vmduck.pipeline.building import run_build
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.naming.keeping import keep, mend
from vmduck.pipeline.stages.targets import TARGET_RESULTS
from vmduck.pipeline.targets import TARGETS
from vmduck.query.display import Block, Rows
from vmduck.query.reading import reading
from vmduck.results.known_names import find_known, suggestion
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace

_LENGTHS = (2.0, 180.0)  # deg
_TOLERANCES = (0.05, 3.0)
_FASTEST = 200.0  # mas/yr
_MOST_OFF_CIRCLE = 25.0  # deg

_SHOWN = """
    SELECT
        target, outcome, round(searched_length, 1) AS searched_length,
        printf('%.2g', false_alarm) AS false_alarm, round(density_limit, 1) AS density_limit,
        round(significance, 1) AS significance, round(n_stars) AS n_stars
    FROM target_results WHERE list_contains(?, target) ORDER BY target
"""


def set_target(
    workspace: Workspace,
    name: str,
    points: Sequence[str] | None,
    tolerances: tuple[float, float],
    reporter: Reporter,
) -> None:
    """Store a target in place of any of its name, and search. `points` of None removes it."""
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise VmduckError(f"A target needs a name of plain text; got {name!r}.")
    if not all(_TOLERANCES[0] <= value <= _TOLERANCES[1] for value in tolerances):
        raise VmduckError(
            "--tolerance and --pm-tolerance must lie between {} and {}.".format(*_TOLERANCES)
        )
    with workspace.writing():
        mend(workspace, reporter)
        snapshot = open_snapshot(workspace.folder)
        with reading(snapshot) as con:
            stored = con.table(TARGETS.name).to_arrow_table().to_pylist()
            known = find_known(con, name) if points == [] else None
        targets = sorted({row["target"] for row in stored})
        same = _stored_as(name, targets)
        if points is None and not same:
            hint = suggestion(name, targets) or f" The targets are: {', '.join(targets) or 'none'}."
            raise VmduckError(f"There is no target {name!r} to remove.{hint}")
        rows = [row for row in stored if row["target"] not in same]
        if points is not None:
            found = _checked(known.points if known else [_parsed(text) for text in points])
            if known and name_key(known.name) != name_key(name):
                reporter.note(f"{name} is taken for {known.name}.")
            elif known and known.name not in {row["target"] for row in rows}:
                name = name if name in same else known.name
            if replaced := [target for target in same if target != name]:
                reporter.note(f"{name} replaces the target {' and '.join(replaced)}.")
            columns = [column.name for column in TARGETS.columns]
            for k, point in enumerate(found):
                rows.append(dict(zip(columns, (name, k, *point, *tolerances), strict=True)))
        keep(workspace, snapshot.graph, {TARGETS: rows})
    run_build(workspace, [], {}, reporter, until=TARGET_RESULTS.name)


def target_summary(workspace: Workspace, name: str | None) -> Iterator[Block]:
    with reading(open_snapshot(workspace.folder)) as con:
        targets = [own for (own,) in con.sql("SELECT target FROM target_results").fetchall()]
        chosen = targets if name is None else _stored_as(name, targets)
        shown = con.sql(_SHOWN, params=[chosen]).to_arrow_table()
    if not shown.num_rows:
        yield "There are no targets. `vmduck target --help` says how to add one."
        return
    yield Rows(shown.column_names, [tuple(row.values()) for row in shown.to_pylist()])
    if "not searched" in shown["outcome"].to_pylist():
        yield "No patch searches such a track. `vmduck build --add-patch RA,DEC` adds one."
    yield "`target_results` has the fits, and `target_members` their stars."


def _parsed(text: str) -> list[Any]:
    try:
        ra, dec, *pm = map(float, text.replace("−", "-").split(","))
    except ValueError:
        ra, dec, pm = np.nan, np.nan, []
    if not (0 <= ra <= 360 and -90 <= dec <= 90 and len(pm) in (0, 2)) or not all(
        abs(value) < _FASTEST for value in pm
    ):
        raise VmduckError(
            "A point is RA,DEC in degrees, or RA,DEC,PMRA,PMDEC with a proper motion below "
            f"{_FASTEST:g} mas/yr, such as 150,38,-6,-12; got {text!r}."
        )
    return [ra, dec, *pm] if pm else [ra, dec, None, None]


def _stored_as(name: str, targets: Collection[str]) -> list[str]:
    """The target of that very spelling, or else those that are spelled otherwise."""
    return [name] if name in targets else [t for t in targets if name_key(t) == name_key(name)]


def _checked(points: list[list[Any]]) -> list[list[Any]]:
    if len(points) == 1:
        if points[0][2] is None:
            raise VmduckError(
                "One point is a cluster, and needs its motion: --through RA,DEC,PMRA,PMDEC."
            )
        return points
    ra, dec = np.array([point[:2] for point in points]).T
    directions = unit_vectors(ra, dec)
    length = np.degrees(np.arccos(np.clip((directions @ directions.T).min(), -1, 1)))
    if length >= _LENGTHS[0]:
        phi1, phi2 = GreatCircle.fit(ra, dec).to_stream(ra, dec)
        if np.ptp(phi1) < _LENGTHS[1] and np.abs(phi2).max() < _MOST_OFF_CIRCLE:
            return points
    raise VmduckError(
        f"A track must be {_LENGTHS[0]:g}° to {_LENGTHS[1]:g}° long, and keep within "
        f"{_MOST_OFF_CIRCLE:g}° of a great circle. Give a part of it with --through, or one point "
        "for a cluster."
    )
