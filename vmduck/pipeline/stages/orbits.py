"""Give each candidate a distance and an orbit, once the user has asked for them."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from vmduck.pipeline import costs
from vmduck.pipeline.stages import orbit_tables as tables
from vmduck.pipeline.stages.arrays import floats, groups
from vmduck.pipeline.stages.orbit_inputs import (
    MEMBERS,
    as_members,
    listed_satellites,
    members_by_candidate,
)
from vmduck.warehouse.steps import Columns, python_step
from vmduck.warehouse.table import Run, Table

if TYPE_CHECKING:
    from vmduck.dynamics.members import Members
    from vmduck.dynamics.orbit import Orbit
    from vmduck.dynamics.relations import Mark
    from vmduck.dynamics.satellites import Satellite

_CANDIDATES = MEMBERS.format(
    chosen="$orbit_fit AND candidate_id IN (SELECT candidate_id FROM candidates)"
)
_CLUMP = "It is one spot, like a cluster or dwarf, so it has no track to fit."
_FITTED = (
    tables.CANDIDATE_ORBITS,
    tables.MEMBER_PREDICTIONS,
    tables.CANDIDATE_SPECTRA,
    tables.ORBIT_TRACKS,
    tables.ORBIT_PATHS,
)
_MARK_SPACING, _MARK_REACH = 15.0, 2.0  # deg along a known track
Piece = dict[str, Any]


@python_step(tables.CANDIDATE_DISTANCES, reads={"members": _CANDIDATES}, per_patch=False)
def candidate_distances(run: Run, members: pa.Table) -> list[Columns]:
    pieces = [
        {"candidate_id": number, **_distances(stars, is_clump=own["is_clump"][0].as_py())}
        for number, stars, own in members_by_candidate(members)
    ]
    return [_filled(tables.CANDIDATE_DISTANCES, pieces)]


def _distances(stars: "Members", *, is_clump: bool) -> Piece:
    from vmduck.dynamics import distances as d
    from vmduck.dynamics.members import Outline
    from vmduck.dynamics.orbit import SHORTEST

    track = Outline.of(stars)
    parallaxes, angle = {"parallax": track.mean_parallax()}, d.UNKNOWN
    if not is_clump and np.ptp(stars.ends) >= SHORTEST:
        parallaxes["motion"] = d.motion_parallax(track)
        angle = d.motion_angle(track) if parallaxes["parallax"][1] < 1 else angle
    found = {name: d.from_parallax(value) for name, value in parallaxes.items()}
    found |= {"branch": d.from_horizontal_branch(stars), "turn_off": d.from_turn_off(stars)}
    words = d.disagreements({name.replace("_", "-"): value for name, value in found.items()})
    found["free"] = d.from_parallax(d.combined(*parallaxes.values()))
    named = {f"{name}_distance": value for name, value in found.items()} | {"motion_angle": angle}
    return _with_errors(named) | {"disagreement": words}


@python_step(
    *_FITTED,
    tables.ORBIT_RELATIONS,
    reads={
        "members": f"""
            FROM ({_CANDIDATES}) LEFT JOIN member_spectra USING (source_id)
            ORDER BY candidate_id, source_id
        """,
        "points": "SELECT candidate_id, phi1 FROM candidate_tracks ORDER BY candidate_id, point",
        "names": "SELECT candidate_id, designation FROM candidates",
        "known": """
            SELECT name, along, ra, dec, pmra, pmdec, coalesce(width, 0.5) AS width
            FROM reference_tracks
            WHERE $orbit_fit AND pmra + pmdec IS NOT NULL AND coalesce(is_default, true)
            ORDER BY name, track, point
        """,
        "objects": """
            SELECT catalog, name, ra, dec, distance, pmra, pmdec, rv FROM reference_objects
            WHERE $orbit_fit AND catalog <> 'galstreams'
            ORDER BY catalog, entry
        """,
    },
    settings=["orbit"],
    per_patch=False,
)
def candidate_orbits(
    run: Run,
    members: pa.Table,
    points: pa.Table,
    names: pa.Table,
    known: pa.Table,
    objects: pa.Table,
) -> list[Columns]:
    phi1 = {number: floats(own, "phi1")[:, 0] for number, own in groups(points, "candidate_id")}
    stars = dict(groups(members, "candidate_id"))
    # A slice would take all the members with it to a worker.
    work = [(own.take(np.arange(len(own))), phi1[number]) for number, own in stars.items()]
    run.revise(seconds := costs.OF_ORBIT * len(work))
    fit, fits = partial(_fit, run.settings["orbit.potential"]), {}
    for k, found in run.spread(fit, work, seconds):
        fits[k] = found
        run.progress(0.8 * len(fits) / len(work))
    made: list[list[Piece]] = [[] for _ in _FITTED]
    orbits: dict[int, Orbit] = {}
    for k, number in enumerate(stars):
        orbit, pieces = fits[k]
        for table, piece in zip(made, pieces, strict=True):
            table += [{"candidate_id": number, **piece}] if piece else []
        orbits |= {number: orbit} if orbit else {}
    designations = dict(zip(*names.to_pydict().values(), strict=True))
    relations = _relations(run, orbits, designations, known, listed_satellites(objects, run.note))
    related = _filled(tables.ORBIT_RELATIONS, relations)
    return [*(_filled(table, own) for table, own in zip(_FITTED, made, strict=True)), related]


def _fit(potential: str, work: tuple[pa.Table, np.ndarray]) -> tuple["Orbit | None", list[Piece]]:
    """The orbit if it can be trusted, and this candidate's part of each of `_FITTED`."""
    from vmduck.dynamics.describing import described, predictions, sky_path, track_points
    from vmduck.dynamics.fitting import Velocities
    from vmduck.dynamics.members import Outline
    from vmduck.dynamics.orbit import Orbit, obstacle

    rows, phi1 = work
    stars = as_members(rows)
    reason, orbit = _CLUMP if rows["is_clump"][0].as_py() else obstacle(stars), None
    if not reason:
        fit = Orbit.fitted(Outline.of(stars), potential)
        orbit, reason = None if fit.fault else fit, fit.fault
    spectra, p = _spectra(rows, orbit)
    if (used := p > 0.5).any() and orbit:
        velocities = Velocities(*floats(rows, "phi1", "measured_rv", "measured_rv_error")[used].T)
        fit = Orbit.fitted(orbit.track, potential, velocities)
        orbit, reason = None if fit.fault else fit, fit.fault
    whole = {"potential": potential, "no_orbit_reason": reason}
    each = {"source_id": rows["source_id"].to_numpy(), "probability_with_rv": p}
    each["used_own_rv"] = used & bool(orbit)
    if not orbit:
        return None, [whole, each, spectra, {}, {}]
    measures, facts = described(orbit)
    whole |= _with_errors(measures) | facts
    each |= predictions(orbit, stars.phi[0])
    return orbit, [whole, each, spectra, track_points(orbit, phi1), sky_path(orbit)]


def _spectra(rows: pa.Table, orbit: "Orbit | None") -> tuple[Piece, np.ndarray]:
    """The verdict, and each star's probability if that confirms the stream, or else NaN."""
    from vmduck.dynamics.frames import RV
    from vmduck.dynamics.spectra import CONFIRMED, judge, mean_and_spread

    rv, error, feh, feh_error, phi1 = floats(
        rows, "measured_rv", "measured_rv_error", "feh", "feh_error", "phi1"
    ).T
    measured, p = np.isfinite(rv), np.full(len(rv), np.nan)
    if not measured.any():
        return {}, p
    expected, doubt = None, 100.0
    if orbit:
        found, errors, _ = orbit.predicted(phi1[measured])
        expected, doubt = found[:, RV], float(np.median(errors[:, RV]))
    verdict = judge(as_members(rows), measured, rv[measured], error[measured], expected, doubt)
    p[measured] = verdict.p if verdict.log_odds > CONFIRMED else np.nan
    rich = (p > 0.5) & np.isfinite(feh)
    mean, mean_error, spread = mean_and_spread(feh[rich], feh_error[rich])
    piece = {"confirmation": verdict.words, "log_odds": verdict.log_odds, "feh_spread": spread}
    piece |= {"n_measured": measured.sum(), "n_agreeing": (p > 0.5).sum()}
    return piece | _with_errors({"mean_feh": (mean, mean_error)}), p


def _relations(
    run: Run,
    orbits: dict[int, "Orbit"],
    names: dict[int, str],
    known: pa.Table,
    listed: list["Satellite"],
) -> list[Piece]:
    if not orbits:
        return []
    from vmduck.dynamics.relations import Mark

    marks = [("candidate", names[number], Mark.of_orbit(orbit)) for number, orbit in orbits.items()]
    for name, track in known.to_pandas().groupby("name"):
        count = int(track["along"].max() // _MARK_SPACING) + 1
        for middle in np.quantile(
            track["along"], (np.arange(count) + 0.5) / count, method="nearest"
        ):
            if len(near := track[(track["along"] - middle).abs() < _MARK_REACH]) > 2:
                points = near[["ra", "dec", "pmra", "pmdec"]].to_numpy()
                marks.append(("known track", name, Mark.of_track(points, near["width"].iloc[0])))
    work = [(number, names[number], orbit) for number, orbit in orbits.items()]
    found = run.spread(partial(_relatives, marks, listed), work, 0.0)
    return [row for _, rows in found for row in rows]


def _relatives(
    marks: list[tuple[str, str, "Mark"]], listed: list["Satellite"], work: tuple[int, str, "Orbit"]
) -> list[Piece]:
    from vmduck.dynamics.relations import MYR, STEPS, passage, satellites_of

    number, own_name, orbit = work
    found, paths = satellites_of(orbit, listed), orbit.paths(MYR, STEPS)
    best: dict[tuple, tuple] = {}
    for kind, name, mark in marks:
        if (kind, name) != ("candidate", own_name) and (hit := passage(mark, paths)):
            found.append((kind, name, *hit))
    for kind, name, misfit, myr in sorted(found, key=lambda one: one[2]):
        best.setdefault((kind, name), (number, kind, name, misfit, abs(myr)))
    columns = [column.name for column in tables.ORBIT_RELATIONS.columns]
    return [dict(zip(columns, row, strict=True)) for row in best.values()]


def _with_errors(measures: dict[str, tuple[float, float]]) -> Piece:
    values = {name: value for name, (value, _) in measures.items()}
    return values | {f"{name}_error": error for name, (_, error) in measures.items()}


def _filled(table: Table, pieces: list[Piece]) -> Columns:
    """Join pieces of a table. A scalar fills its piece, and what a piece lacks is NULL."""
    columns: dict[str, list[Any]] = {column.name: [] for column in table.columns}
    for piece in pieces:
        n = max(np.size(values) for values in piece.values())
        for name, values in columns.items():
            values += np.broadcast_to(np.asarray(piece.get(name)), n).tolist()
    return {name: pa.array(values, from_pandas=True) for name, values in columns.items() if pieces}
