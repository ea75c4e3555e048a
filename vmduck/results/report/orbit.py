"""The figure of one candidate's orbit: on the sky, in the Galaxy, and along its track."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmduck.dynamics.frames import SUN
from vmduck.results.report.results import Result
from vmduck.results.report.style import COLOURS, INK, KNOWN, MUTED, NARROW, WIDE, dress, legend

OWN, MEASURED = COLOURS["candidate"], COLOURS["stream"]
SKY_MYR, NEAR_MYR = 150, 300
_TRACK = "FROM orbit_tracks JOIN candidate_tracks USING (candidate_id, point)"
_STARS = """
    FROM candidate_members JOIN member_predictions USING (candidate_id, source_id)
    JOIN member_spectra USING (source_id)
"""
_DISTANCES = ("parallax", "motion", "branch", "turn_off")


class OrbitRows:
    """What the tables say of one candidate's orbit."""

    def __init__(self, con: DuckDBPyConnection, result: Result) -> None:
        def rows(source: str, order: str = "candidate_id") -> pd.DataFrame:
            return con.sql(f"{source} WHERE candidate_id = {result.number:d} ORDER BY {order}").df()

        self.result = result
        self.path, self.track = rows("FROM orbit_paths", "myr"), rows(_TRACK, "point")
        self._free, self._stars = rows("FROM candidate_distances").iloc[0], rows(_STARS)

    def about(self, ra: pd.Series) -> np.ndarray:
        """Within 180° of the candidate's own."""
        middle = self.result.row["ra"]
        return (ra.to_numpy(float) - middle + 180) % 360 - 180 + middle

    def on_sky(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The RA and Dec of its past, and of its future."""
        near = self.path[self.path["myr"].abs() <= SKY_MYR]
        ra, dec, myr = self.about(near["orbit_ra"]), near["orbit_dec"].to_numpy(), near["myr"]
        ra[1:][np.abs(np.diff(ra)) > 90] = np.nan
        return [(ra[own], dec[own]) for own in (myr <= 0, myr >= 0)]

    def trend(self) -> pd.Series | None:
        """The distances that the shift of its sequence implies, through the orbit's middle."""
        offsets, middle = self.track["distance_offset"], self.track.iloc[len(self.track) // 2]
        return middle["orbit_distance"] * 10 ** (0.2 * offsets) if offsets.notna().all() else None

    def free_distances(self) -> Iterator[tuple[int, str, float, float, float]]:
        """Of each that it has: its number and name, a place in phi1, its value and its error."""
        phi1 = self.track["phi1"].to_numpy()
        for k, name in enumerate(_DISTANCES):
            if pd.notna(value := self._free[f"{name}_distance"]):
                x, label = phi1[len(phi1) // 2] + (k - 1.5) * np.ptp(phi1) / 50, name.capitalize()
                yield k, label.replace("_", "-"), x, value, self._free[f"{name}_distance_error"]

    def velocities(self) -> Iterator[tuple[pd.DataFrame, str, str]]:
        """Members with a measured velocity, in groups with a colour and a name."""
        stars = self._stars[self._stars["measured_rv"].notna()]
        for used, colour, label in ((False, MUTED, "Not fitted"), (True, MEASURED, "Fitted")):
            if len(own := stars[stars["used_own_rv"] == used]):
                yield own, colour, label


def orbit_figure(con: DuckDBPyConnection, result: Result, narrow: bool = False) -> Figure:
    orbit = OrbitRows(con, result)
    if narrow:
        figure, plan = Figure(figsize=(NARROW, 14)), [[k] for k in "sfedv"]
    else:
        figure, plan = Figure(figsize=(WIDE, 6.6)), [list("ssffee"), list("dddvvv")]
    axes: dict[str, Axes] = figure.subplot_mosaic(plan)
    margins = (0.19, 0.96, 0.04, 0.95) if narrow else (0.07, 0.985, 0.08, 0.88)
    figure.subplots_adjust(**dict(zip(("left", "right", "bottom", "top"), margins, strict=True)))
    figure.subplots_adjust(hspace=0.4, wspace=0.75)
    _sky(axes["s"], orbit)
    _galaxy(axes["f"], axes["e"], orbit.path)
    _distances(axes["d"], orbit)
    _velocities(axes["v"], orbit)
    heading = f"{result.title}: orbit in {result.row['potential']}"
    top = 1 - 0.14 / figure.get_figheight()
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


def _sky(ax: Axes, orbit: OrbitRows) -> None:
    middle, members = orbit.result.row["ra"], orbit.result.members
    for path, style, label in zip(orbit.on_sky(), ":-", ("Past", "Future"), strict=True):
        ax.plot(*path, style, color=INK, lw=1, label=label)
    likely = members[members["likely"]]
    ax.plot(orbit.about(likely["ra"]), likely["dec"], ".", ms=3, color=OWN)
    ax.set(xlim=(middle + 120, middle - 120), ylim=(-90, 90))
    ax.xaxis.set_major_formatter(lambda x, _: f"{x % 360:.0f}")
    legend(ax, loc="best")
    dress(ax, "RA [deg]", "Dec [deg]", f"On the sky, ±{SKY_MYR} Myr")


def _galaxy(face: Axes, edge: Axes, path: pd.DataFrame) -> None:
    near, now = path["myr"].abs() <= NEAR_MYR, path["myr"].abs().argmin()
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
        ax.plot(x[now], y[now], "o", color=OWN, label="Now")
        ax.plot(*sun, "*", ms=9, color=MEASURED, label="Sun")
        ax.plot(0, 0, "+", color=INK)
        ax.set_aspect("equal", adjustable="datalim")
        dress(ax, *words)
    legend(edge, loc="best")


def _band(ax: Axes, track: pd.DataFrame, column: str) -> None:
    values, errors = track[column], track[f"{column}_error"]
    ax.fill_between(track["phi1"], values - errors, values + errors, color=OWN, alpha=0.18, lw=0)
    ax.plot(track["phi1"], values, color=OWN, label="Orbit")


def _distances(ax: Axes, orbit: OrbitRows) -> None:
    _band(ax, orbit.track, "orbit_distance")
    if (trend := orbit.trend()) is not None:
        ax.plot(
            orbit.track["phi1"], trend, "--", color=KNOWN, lw=1.1, label="Trend of the sequence"
        )
    for k, label, x, value, error in orbit.free_distances():
        ax.errorbar(x, value, error, fmt="os^v"[k], ms=4, color=MEASURED, lw=1, label=label)
    ax.margins(y=0.35)
    narrow = ax.figure.bbox.width < WIDE * ax.figure.dpi
    legend(ax, loc="upper center", ncols=2 if narrow else 3, columnspacing=0.8)
    dress(ax, "φ₁ [deg]", "Distance [kpc]", "Distance along the track")


def _velocities(ax: Axes, orbit: OrbitRows) -> None:
    _band(ax, track := orbit.track, "orbit_rv")
    if track["other_orbit_rv"].notna().any():
        ax.plot(track["phi1"], track["other_orbit_rv"], "--", color=OWN, label="Second orbit")
    for stars, colour, label in orbit.velocities():
        columns = stars["phi1"], stars["measured_rv"], stars["measured_rv_error"]
        ax.errorbar(*columns, fmt=".", color=colour, lw=0.7, label=label)
    legend(ax, loc="best")
    dress(ax, "φ₁ [deg]", "Radial velocity [km/s]", "Velocity along the track")
