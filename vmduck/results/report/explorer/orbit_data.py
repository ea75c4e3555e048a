"""The panels of a candidate's orbit."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmduck.dynamics.frames import SUN
from vmduck.results.report.explorer.marks import Mark, Panel, band, line, mark, panel, points
from vmduck.results.report.orbit import MEASURED, NEAR_MYR, OWN, SKY_MYR, OrbitRows
from vmduck.results.report.style import INK, KNOWN, MUTED

_MARKERS = ("circle", "square", "triangle", "inverted_triangle")
_EVERY = 2  # of the stored path's points, in the Galaxy


def orbit_data(orbit: OrbitRows) -> list[Panel]:
    path = orbit.path[::_EVERY]
    x, y, z = (path[name] for name in "xyz")
    sun = np.abs(SUN[[0, 2]])
    face = panel("face", "x [kpc]", "y [kpc]", _in_galaxy(path["myr"], x, y, SUN[:2]))
    edge = panel("edge", "R [kpc]", "z [kpc]", _in_galaxy(path["myr"], np.hypot(x, y), z, sun))
    face |= {"title": "From the north, ±1 Gyr", "equal": True}
    edge |= {"title": "From the side", "equal": True}
    return [_sky(orbit), face, edge, _distances(orbit), _velocities(orbit)]


def _sky(orbit: OrbitRows) -> Panel:
    (past, future), middle = orbit.on_sky(), orbit.result.row["ra"]
    track = orbit.result.track
    marks = [
        line(*past, INK, "Past", line_dash="dotted"),
        line(*future, INK, "Future"),
        line(orbit.about(track["ra"]), track["dec"], OWN, line_width=4),
    ]
    ranges = {"x_range": (middle + 120, middle - 120), "y_range": (-90, 90)}
    title = f"On the sky, ±{SKY_MYR} Myr"
    return panel("orbit", "RA [deg]", "Dec [deg]", marks, title=title, wraps=True, **ranges)


def _in_galaxy(myr: Any, x: Any, y: Any, sun: np.ndarray) -> list[Mark]:
    near, now = myr.abs() <= NEAR_MYR, myr.abs() == myr.abs().min()
    return [
        mark("line", {"x": x.round(2), "y": y.round(2)}, line_color=MUTED, line_width=0.6),
        line(x[near].round(2), y[near].round(2), INK, line_width=1.3),
        points(x[now], y[now], OWN, "Now", size=9),
        points(sun[:1], sun[1:], MEASURED, "Sun", marker="star", size=12),
        points([0], [0], INK, marker="cross", size=10),
    ]


def _along(orbit: OrbitRows, column: str) -> list[Mark]:
    x, y = orbit.track["phi1"], orbit.track[column]
    return [band(x, y, orbit.track[f"{column}_error"], OWN), line(x, y, OWN, "Orbit", line_width=2)]


def _measured(
    x: Any, y: Any, error: ArrayLike, colour: str, label: str, **style: Any
) -> list[Mark]:
    bars = {"x0": x, "x1": x, "y0": np.subtract(y, error), "y1": np.add(y, error)}
    return [mark("segment", bars, line_color=colour), points(x, y, colour, label, **style)]


def _distances(orbit: OrbitRows) -> Panel:
    marks = _along(orbit, "orbit_distance")
    if (trend := orbit.trend()) is not None:
        marks.append(line(orbit.track["phi1"], trend, KNOWN, "Sequence", line_dash="dashed"))
    for k, label, x, value, error in orbit.free_distances():
        marks += _measured([x], [value], [error], MEASURED, label, marker=_MARKERS[k])
    return panel("distances", "φ₁ [deg]", "Distance [kpc]", marks, title="Distance along the track")


def _velocities(orbit: OrbitRows) -> Panel:
    marks, track = _along(orbit, "orbit_rv"), orbit.track
    if track["other_orbit_rv"].notna().any():
        other = track["other_orbit_rv"]
        marks.append(line(track["phi1"], other, OWN, "Second orbit", line_dash="dashed"))
    for stars, colour, label in orbit.velocities():
        columns = stars["phi1"], stars["measured_rv"], stars["measured_rv_error"]
        marks += _measured(*columns, colour, label, size=5)
    title = "Velocity along the track"
    return panel("velocities", "φ₁ [deg]", "Radial velocity [km/s]", marks, title=title)
