"""The figure of one candidate's orbit: on the sky, in the Galaxy, and along its track."""

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmduck.dynamics.frames import SUN
from vmduck.results.report.results import Result
from vmduck.results.report.style import COLOURS, INK, KNOWN, MUTED, NARROW, WIDE, dress, legend

_OWN, _MEASURED = COLOURS["candidate"], COLOURS["stream"]
_SKY_MYR, _NEAR_MYR = 150, 300
_TRACK = "FROM orbit_tracks JOIN candidate_tracks USING (candidate_id, point)"
_STARS = """
    FROM candidate_members JOIN member_predictions USING (candidate_id, source_id)
    JOIN member_spectra USING (source_id)
"""
_DISTANCES = {"parallax": "o", "motion": "s", "branch": "^", "turn_off": "v"}


def orbit_figure(con: DuckDBPyConnection, result: Result, narrow: bool = False) -> Figure:
    def rows(source: str, order: str = "candidate_id") -> pd.DataFrame:
        return con.sql(f"{source} WHERE candidate_id = {result.number:d} ORDER BY {order}").df()

    path, track = rows("FROM orbit_paths", "myr"), rows(_TRACK, "point")
    if narrow:
        figure, plan = Figure(figsize=(NARROW, 14)), [[k] for k in "sfedv"]
    else:
        figure, plan = Figure(figsize=(WIDE, 6.6)), [list("ssffee"), list("dddvvv")]
    axes: dict[str, Axes] = figure.subplot_mosaic(plan)
    margins = (0.19, 0.96, 0.04, 0.95) if narrow else (0.07, 0.985, 0.08, 0.88)
    figure.subplots_adjust(**dict(zip(("left", "right", "bottom", "top"), margins, strict=True)))
    figure.subplots_adjust(hspace=0.4, wspace=0.75)
    _sky(axes["s"], path, result)
    _galaxy(axes["f"], axes["e"], path)
    _distances(axes["d"], track, rows("FROM candidate_distances").iloc[0])
    _velocities(axes["v"], track, rows(_STARS))
    (potential,) = rows("FROM candidate_orbits")["potential"]
    heading, top = f"{result.title}: orbit in {potential}", 1 - 0.14 / figure.get_figheight()
    figure.text(
        0.03 if narrow else 0.069,
        top,
        heading,
        size=10.5 if narrow else 13,
        weight="bold",
        color=INK,
        va="top",
    )
    return figure


def _sky(ax: Axes, path: pd.DataFrame, result: Result) -> None:
    middle, near = result.row["ra"], path[path["myr"].abs() <= _SKY_MYR]

    def about(ra: pd.Series) -> np.ndarray:
        return (ra.to_numpy(float) - middle + 180) % 360 - 180 + middle

    ra, future = about(near["orbit_ra"]), near["myr"].to_numpy() >= 0
    ra[1:][np.abs(np.diff(ra)) > 90] = np.nan
    for own, style, label in ((~future | (near["myr"] == 0), ":", "Past"), (future, "-", "Future")):
        ax.plot(ra[own], near["orbit_dec"][own], style, color=INK, lw=1, label=label)
    likely = result.members[result.members["likely"]]
    ax.plot(about(likely["ra"]), likely["dec"], ".", ms=3, color=_OWN)
    ax.set(xlim=(middle + 120, middle - 120), ylim=(-90, 90))
    ax.xaxis.set_major_formatter(lambda x, _: f"{x % 360:.0f}")
    legend(ax, loc="best")
    dress(ax, "RA [deg]", "Dec [deg]", f"On the sky, ±{_SKY_MYR} Myr")


def _galaxy(face: Axes, edge: Axes, path: pd.DataFrame) -> None:
    near, now = path["myr"].abs() <= _NEAR_MYR, path["myr"].abs().argmin()
    views = (
        (face, path["x"], path["y"], SUN[:2], ("x [kpc]", "y [kpc]", "From the north, ±1 Gyr")),
        (
            edge,
            np.hypot(path["x"], path["y"]),
            path["z"],
            np.abs(SUN[[0, 2]]),
            ("R [kpc]", "z [kpc]", "From the side"),
        ),
    )
    for ax, x, y, sun, words in views:
        ax.plot(x, y, color=MUTED, lw=0.5)
        ax.plot(x[near], y[near], color=INK, lw=1)
        ax.plot(x[now], y[now], "o", color=_OWN, label="Now")
        ax.plot(*sun, "*", ms=9, color=_MEASURED, label="Sun")
        ax.plot(0, 0, "+", color=INK)
        ax.set_aspect("equal", adjustable="datalim")
        dress(ax, *words)
    legend(edge, loc="best")


def _band(ax: Axes, track: pd.DataFrame, column: str) -> None:
    values, errors = track[column], track[f"{column}_error"]
    ax.fill_between(track["phi1"], values - errors, values + errors, color=_OWN, alpha=0.18, lw=0)
    ax.plot(track["phi1"], values, color=_OWN, label="Orbit")


def _distances(ax: Axes, track: pd.DataFrame, free: pd.Series) -> None:
    _band(ax, track, "orbit_distance")
    middle, step = track.iloc[len(track) // 2], np.ptp(track["phi1"]) / 50
    if track["distance_offset"].notna().all():
        shape = middle["orbit_distance"] * 10 ** (0.2 * track["distance_offset"])
        ax.plot(track["phi1"], shape, "--", color=KNOWN, lw=1.1, label="Trend of the sequence")
    for k, (name, marker) in enumerate(_DISTANCES.items()):
        if pd.notna(value := free[f"{name}_distance"]):
            label, error = name.replace("_", "-").capitalize(), free[f"{name}_distance_error"]
            ax.errorbar(
                middle["phi1"] + (k - 1.5) * step,
                value,
                error,
                fmt=marker,
                ms=4,
                color=_MEASURED,
                lw=1,
                label=label,
            )
    ax.margins(y=0.35)
    narrow = ax.figure.bbox.width < WIDE * ax.figure.dpi
    legend(ax, loc="upper center", ncols=2 if narrow else 3, columnspacing=0.8)
    dress(ax, "φ₁ [deg]", "Distance [kpc]", "Distance along the track")


def _velocities(ax: Axes, track: pd.DataFrame, stars: pd.DataFrame) -> None:
    _band(ax, track, "orbit_rv")
    if track["other_orbit_rv"].notna().any():
        ax.plot(track["phi1"], track["other_orbit_rv"], "--", color=_OWN, label="Second orbit")
    stars = stars[stars["measured_rv"].notna()]
    for used, colour, label in ((False, MUTED, "Not fitted"), (True, _MEASURED, "Fitted")):
        if len(own := stars[stars["used_own_rv"] == used]):
            ax.errorbar(
                own["phi1"],
                own["measured_rv"],
                own["measured_rv_error"],
                fmt=".",
                color=colour,
                lw=0.7,
                label=label,
            )
    legend(ax, loc="best")
    dress(ax, "φ₁ [deg]", "Radial velocity [km/s]", "Velocity along the track")
