"""The panels of a candidate's orbit: on the sky, in the Galaxy, and along its track."""

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from vmduck.dynamics.frames import SUN
from vmduck.results.report.marks import Band, Line, Mark, Panel, Points
from vmduck.results.report.results import Result
from vmduck.results.report.style import COLOURS, INK, KNOWN, MUTED

_OWN, _MEASURED = COLOURS["candidate"], COLOURS["stream"]
_SKY_MYR, _NEAR_MYR = 150, 300
_TRACK = "FROM orbit_tracks JOIN candidate_tracks USING (candidate_id, point)"
_STARS = """
    FROM candidate_members JOIN member_predictions USING (candidate_id, source_id)
    JOIN member_spectra USING (source_id)
"""
_DISTANCES = {
    "parallax": "circle",
    "motion": "square",
    "branch": "triangle",
    "turn_off": "inverted_triangle",
}


def orbit_panels(con: DuckDBPyConnection, result: Result) -> list[Panel]:
    def rows(source: str, order: str = "candidate_id") -> pd.DataFrame:
        return con.sql(f"{source} WHERE candidate_id = {result.number:d} ORDER BY {order}").df()

    path, track = rows("FROM orbit_paths", "myr"), rows(_TRACK, "point")
    myr, x, y, z = (path[name].round(2) for name in ("myr", *"xyz"))
    face = _in_galaxy(myr, x, y, SUN[:2])
    edge = _in_galaxy(myr, np.hypot(x, y).round(2), z, np.abs(SUN[[0, 2]]))
    return [
        _sky(result, path[myr.abs() <= _SKY_MYR]),
        Panel("face", "x [kpc]", "y [kpc]", face, "From the north, ±1 Gyr", equal=True),
        Panel("edge", "R [kpc]", "z [kpc]", edge, "From the side", equal=True, legend=True),
        _distances(track, rows("FROM candidate_distances").iloc[0]),
        _velocities(track, rows(_STARS)),
    ]


def _sky(result: Result, path: pd.DataFrame) -> Panel:
    middle, myr, dec = result.row["ra"], path["myr"], path["orbit_dec"]
    ra, track_ra = (
        (own.to_numpy(float) - middle + 180) % 360 - 180 + middle
        for own in (path["orbit_ra"], result.track["ra"])
    )
    ra[1:][np.abs(np.diff(ra)) > 90] = np.nan
    marks = [
        Line(ra[myr <= 0], dec[myr <= 0], INK, "Past", 1, "dotted"),
        Line(ra[myr >= 0], dec[myr >= 0], INK, "Future", 1),
        Line(track_ra, result.track["dec"], _OWN, width_pt=3),
    ]
    ranges, title = ((middle + 120, middle - 120), (-90, 90)), f"On the sky, ±{_SKY_MYR} Myr"
    return Panel("orbit", "RA [deg]", "Dec [deg]", marks, title, *ranges, wraps=True, legend=True)


def _in_galaxy(myr: pd.Series, x: pd.Series, y: pd.Series, sun: np.ndarray) -> list[Mark]:
    near, now = myr.abs() <= _NEAR_MYR, myr.abs() == myr.abs().min()
    return [
        Line(x, y, MUTED, width_pt=0.5),
        Line(x[near], y[near], INK, width_pt=1),
        Points(x[now], y[now], _OWN, "Now", 6),
        Points(sun[:1], sun[1:], _MEASURED, "Sun", 9, "star"),
        Points([0], [0], INK, size_pt=7, marker="cross"),
    ]


def _along(track: pd.DataFrame, column: str) -> list[Mark]:
    x, y = track["phi1"], track[column]
    return [Band(x, y, track[f"{column}_error"], _OWN), Line(x, y, _OWN, "Orbit", 1.5)]


def _distances(track: pd.DataFrame, free: pd.Series) -> Panel:
    marks, phi1 = _along(track, "orbit_distance"), track["phi1"]
    middle = track.iloc[len(track) // 2]
    if track["distance_offset"].notna().all():
        trend = middle["orbit_distance"] * 10 ** (0.2 * track["distance_offset"])
        marks.append(Line(phi1, trend, KNOWN, "Sequence", 1.1, "dashed"))
    for k, (name, marker) in enumerate(_DISTANCES.items()):
        if pd.notna(value := free[f"{name}_distance"]):
            x, error = (
                middle["phi1"] + (k - 1.5) * np.ptp(phi1) / 50,
                free[f"{name}_distance_error"],
            )
            label = name.capitalize().replace("_", "-")
            marks.append(Points([x], [value], _MEASURED, label, marker=marker, error=[error]))
    title = "Distance along the track"
    return Panel("distances", "φ₁ [deg]", "Distance [kpc]", marks, title, legend=True)


def _velocities(track: pd.DataFrame, stars: pd.DataFrame) -> Panel:
    marks, stars = _along(track, "orbit_rv"), stars[stars["measured_rv"].notna()]
    if (other := track["other_orbit_rv"]).notna().any():
        marks.append(Line(track["phi1"], other, _OWN, "Second orbit", 1.5, "dashed"))
    for used, colour, label in ((False, MUTED, "Not fitted"), (True, _MEASURED, "Fitted")):
        if len(own := stars[stars["used_own_rv"] == used]):
            error = own["measured_rv_error"]
            marks.append(Points(own["phi1"], own["measured_rv"], colour, label, 3.5, error=error))
    title = "Velocity along the track"
    return Panel("velocities", "φ₁ [deg]", "Radial velocity [km/s]", marks, title, legend=True)
