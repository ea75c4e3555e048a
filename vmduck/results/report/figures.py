"""Every figure of a workspace, by name."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from vmduck.errors import VmduckError
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.searched import Account, search_account
from vmduck.results.report import diagnostics
from vmduck.results.report.dust import dust_figure
from vmduck.results.report.orbit_panels import orbit_panels
from vmduck.results.report.portraits import Portraits
from vmduck.results.report.results import Result, load_results
from vmduck.results.report.sheets import orbit_figure, result_figure
from vmduck.results.report.sky import sky_figure
from vmduck.results.report.style import MUTED
from vmduck.settings.file import SettingsFile


class Figures(Mapping[str, Figure]):
    """Each figure is drawn anew when it is looked up. One with nothing to show is absent."""

    def __init__(self, folder: str | Path) -> None:
        self.snapshot = snapshot = open_snapshot(folder)
        for table in snapshot.graph.tables:
            if any(snapshot.workspace.damage(p, thorough=False) for p in snapshot.parts_of(table)):
                raise VmduckError(f"A file of {table} is damaged or missing. Run `vmduck check`.")
        self.settings = SettingsFile(snapshot.workspace.folder)
        self.con = con = snapshot.connect()
        self.results = load_results(con)
        self.simulated = self._has("ingests WHERE release = 'simulated'")
        self.mixed = self.simulated and self._has(
            "ingests WHERE release IS DISTINCT FROM 'simulated'"
        )
        self._portraits = Portraits(con, snapshot, self.settings.values)
        self._makers: dict[str, Callable[[bool], Figure]] = {}
        if self._has("patches"):
            self._makers["sky"] = self._sky
        if self._has("false_positive_rates"):
            self._makers["false-positives"] = partial(diagnostics.false_positives_figure, con)
        if self._has("stars"):
            flow = cache(partial(diagnostics.cut_flow, con, snapshot))
            self._makers["cuts"] = lambda narrow: diagnostics.cuts_figure(flow(), narrow)
        if self._has("reddening"):
            self._makers["dust"] = partial(
                dust_figure, con, self.settings.values["fiducial.radius"]
            )
        if self._has("trainings"):
            self._makers["losses"] = partial(diagnostics.losses_figure, con)
        self._makers |= {result.key: partial(self._panels, result) for result in self.results}
        fitted = con.sql(
            "SELECT DISTINCT 'candidate-' || candidate_id FROM orbit_tracks"
        ).fetchall()
        for result in self.results:
            if (result.key,) in fitted:
                self._makers[result.orbit_key] = partial(self._orbit, result)

    def __getitem__(self, name: str) -> Figure:
        return self.draw(name)

    def draw(self, name: str, narrow: bool = False) -> Figure:
        """`narrow` lays the figure out for a phone, or for one column of a paper."""
        figure = self._makers[name](narrow)
        if self.simulated:
            place: dict[str, Any] = {"ha": "right", "va": "top", "fontsize": 8, "style": "italic"}
            words = "With simulated stars" if self.mixed else "Simulated sky"
            figure.text(0.985, 1 - 0.02 / figure.get_figheight(), words, color=MUTED, **place)
        return figure

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __repr__(self) -> str:
        return f"Figures({list(self)})"

    @cached_property
    def account(self) -> Account:
        return search_account(self.snapshot)

    def _has(self, rows: str) -> bool:
        return bool(self.con.sql(f"SELECT 1 FROM {rows} LIMIT 1").fetchall())

    def _sky(self, narrow: bool = False) -> Figure:
        return sky_figure(self.con, self.results, *self._portraits.whole_sky(), narrow)

    def _panels(self, result: Result, narrow: bool = False) -> Figure:
        return result_figure(self._portraits.of(result), narrow)

    def _orbit(self, result: Result, narrow: bool = False) -> Figure:
        return orbit_figure(result, orbit_panels(self.con, result), narrow)


def portraits_of(figures: Figures) -> Portraits:
    """The page shares what the figures have read."""
    return figures._portraits
