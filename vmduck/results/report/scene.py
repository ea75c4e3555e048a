"""What a result's panels draw: its members, its track, the field and the known tracks."""

import numpy as np
import pandas as pd

from vmduck.results.report.field import Field
from vmduck.results.report.hough import HoughSpace
from vmduck.results.report.marks import Limits
from vmduck.results.report.results import Result
from vmduck.results.report.style import COLOURS

_MIN_HALF_WIDTH = 2.9  # deg
_PHOTOMETRY = ["bp_rp", "phot_g_mean_mag"]


class Portrait:
    """Each table has phi1 and phi2, and `offset`: phi2 minus that of the fitted track."""

    def __init__(
        self, result: Result, field: Field, known: pd.DataFrame, hough: HoughSpace | None
    ) -> None:
        self.result, self.colour, self.hough = result, COLOURS[result.kind], hough
        self._path = result.circle.to_stream(result.track["ra"], result.track["dec"])
        self.track, self.members = self._aligned(result.track), self._aligned(result.members)
        likely = self.members[self.members["likely"]]
        self.core = likely if len(likely) >= 5 else self.members
        phi1, phi2 = (np.r_[self.core[c], self.track[c]] for c in ("phi1", "phi2"))
        start, end = (phi1.min(), phi1.max()) if len(phi1) else (0, 0)
        margin = 2 + 0.04 * (end - start)
        self.span = (start - margin, end + margin)
        low, high = phi2.min(initial=0), phi2.max(initial=0)
        half = max(_MIN_HALF_WIDTH, 0.65 * (high - low))
        self.band = ((low + high) / 2 - half, (low + high) / 2 + half)
        table = "stars" if result.kind == "candidate" else "fiducial_stars"
        others = field.around(table, result.circle, self.span, self.band)
        self.field = self._aligned(others[~others["source_id"].isin(self.core["source_id"])])
        self.known = self._in_view(self._aligned(known))

    def has(self, column: str) -> bool:
        """Whether the track has values in this column."""
        return column in self.track and bool(self.track[column].notna().any())

    def is_followed(self, known: pd.DataFrame) -> bool:
        """Whether the result matches this known track, or runs alongside it."""
        row, first = self.result.row, known.iloc[0]
        return first["name"] in (row["name"], row["alongside"])

    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Summed probabilities for each degree of phi1, and the edges of their bins."""
        (start, end), members = self.span, self.members
        step = max(1, round((end - start) / 50))
        edges = np.arange(np.floor(start), end + step, step)
        return np.histogram(members["phi1"], edges, weights=members["probability"])[0] / step, edges

    def limits(self, column: str) -> Limits:
        """Of a panel against phi1."""
        if column == "phi2":
            return self.band
        if column == "offset":
            reach = max(0.5, 1.3 * self.core["offset"].abs().quantile(0.99))
            return -reach, reach
        if column == "density":
            fitted = self.track["density"].max() if self.has("density") else 0
            return 0, 1.15 * max(self.counts()[0].max(), fitted, 1)
        values = np.r_[self.core[column], self.track[column], self.result.row[column]]
        low, high = np.nanmin(values), np.nanmax(values)
        margin = 1 + 0.1 * (high - low)
        return low - margin, high + margin

    def motion_frame(self) -> tuple[np.ndarray, float]:
        """The middle and half the side of a square round the members and the field's median."""
        columns, row = ["pmra", "pmdec"], self.result.row
        middles = [self.field[columns].median().to_numpy(float), (row["pmra"], row["pmdec"])]
        points = np.vstack([self.core[columns].to_numpy(float), middles])
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        return (low + high) / 2, (high - low).max() / 2 + 4

    def colour_frame(self) -> tuple[Limits, Limits] | None:
        """In colour and G, around every member and most of the field. None without photometry."""
        members, field = (stars[_PHOTOMETRY].dropna() for stars in (self.members, self.field))
        if not len(members):
            return None
        points = np.vstack([members.to_numpy(float), field.quantile([0.02, 0.95]).to_numpy(float)])
        margin = np.array([0.15, 0.4])
        low, high = np.nanmin(points, axis=0) - margin, np.nanmax(points, axis=0) + margin
        return (low[0], high[0]), (high[1], low[1])

    @property
    def without_photometry(self) -> int:
        return len(self.core) - len(self.core[_PHOTOMETRY].dropna())

    def _aligned(self, points: pd.DataFrame) -> pd.DataFrame:
        phi1, phi2 = self.result.circle.to_stream(points["ra"], points["dec"])
        x, y = self._path
        path = np.interp(phi1, np.sort(x), y[np.argsort(x)]) if len(x) else 0
        return points.assign(phi1=phi1, phi2=phi2, offset=phi2 - path)

    def _in_view(self, known: pd.DataFrame) -> list[pd.DataFrame]:
        """The known tracks in the strip, NaN outside it: the match first, then by length."""
        low, high = self.band
        inside = known["phi1"].between(*self.span) & known["phi2"].between(low - 0.5, high + 0.5)
        counts = known["track"][inside].value_counts()
        names = sorted(counts.index, key=lambda name: name != self.result.row["track"])
        columns = ("phi1", "phi2", "offset", "pmra", "pmdec")
        known = known.assign(**{c: known[c].where(inside) for c in columns})
        return [known[known["track"] == name] for name in names]
