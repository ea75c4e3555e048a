"""Explain a search in words: the cuts that were skipped, and why a stage came out empty."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from vmduck.pipeline.graph import star_files
from vmduck.pipeline.limits import patch_values, scaling_warnings
from vmduck.pipeline.measured.set_aside import set_aside_warnings
from vmduck.warehouse.snapshot import Snapshot, create_view
from vmduck.warehouse.workspace import Part

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_SKIPPED_WITHOUT = {
    "has_g": ("G", "the magnitude cut (fiducial.max_g), the f_dim cut (protostream.min_f_dim)"),
    "has_colour": ("BP-RP", "the colour cut (fiducial.min_colour, fiducial.max_colour)"),
    "has_parallax": ("parallax", "the parallax cut (patch.max_parallax)"),
    "has_parallax_error": ("parallax_error", "the disc cut (fiducial.min_z95)"),
}
_NAMED_PATCHES = 4
_NUMBER = re.compile(r"(\d+(?:,\d{3})*(?:\.\d+)?)")
# A stream's motions spread over about 2 mas/yr in a patch, with Gaia's errors. A narrower
# catalogue than this leaves next to nothing around them.
_TIGHT_SPAN = 3.5  # mas/yr
_MOTIONS = ("pmra", "pmdec")
_SPAN_STARS = 100  # the fewest that show a span
_SCREENED_STARS = 20_000
_CLOUD = 5.0  # deg: no other mask is as large as a Magellanic Cloud's


def warnings_for(snapshot: Snapshot, values: Mapping[str, Any]) -> list[str]:
    """One message for each trouble, naming the patches that have it."""
    alike: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    stars = star_files(snapshot.manifest, values["patch.radius"])
    with snapshot.connect([]) as con:
        for name, centre in snapshot.manifest.patches.items():
            patch = _Patch(snapshot, con, name, patch_values(centre, values), stars[name])
            for message in patch.troubles():
                alike[tuple(_NUMBER.split(message)[::2])][name] = message
    return [
        *(f"{_listed(list(own))}: {_merged(list(own.values()))}" for own in alike.values()),
        *scaling_warnings(snapshot.manifest, values),
        *_not_refitted(snapshot, values["growth.all_stars_above"]),
        *set_aside_warnings(snapshot, values),
    ]


def _not_refitted(snapshot: Snapshot, above: float) -> Iterator[str]:
    if not snapshot.is_complete("candidates"):
        return
    query = """
        SELECT countif(NOT all_stars AND significance > ?), count(*)
        FROM candidates WHERE found_by = 'blind'
    """
    with snapshot.connect(["candidates"]) as con:
        ((failed, total),) = con.execute(query, [above]).fetchall()
    if failed:
        yield (
            f"The refit to stars of every kind failed for {failed} of {total} candidates, so they "
            "lack the members outside the search's cuts; see `candidates.all_stars`. Their tracks "
            "have too many or too few stars near them, or that fit lost the stream."
        )


def _merged(messages: list[str]) -> str:
    """Messages that differ only in their numbers, with the range of each."""
    pieces = []
    for versions in zip(*map(_NUMBER.split, messages), strict=True):
        if len(set(versions)) == 1:
            pieces.append(versions[0])
        else:
            low, *_, high = sorted(versions, key=lambda text: float(text.replace(",", "")))
            pieces.append(f"{low} to {high}")
    return "".join(pieces)


def _listed(names: list[str]) -> str:
    if len(names) == 1:
        return f"Patch {names[0]}"
    more = f" and {len(names) - _NAMED_PATCHES} more" if len(names) > _NAMED_PATCHES else ""
    return f"Patches {', '.join(names[:_NAMED_PATCHES])}{more}"


class _Patch:
    def __init__(
        self,
        snapshot: Snapshot,
        con: "DuckDBPyConnection",
        name: str,
        values: Mapping[str, Any],
        stars: list[Part],
    ) -> None:
        self.snapshot, self.con, self.name, self.values = snapshot, con, name, values
        self.stars, self.shown = stars, set[str]()
        self.rows = {t: parts[name].rows for t, parts in snapshot.parts.items() if name in parts}

    def troubles(self) -> Iterator[str]:
        if self.rows.get("patch_stars") and "patch_features" in self.rows:
            yield from self._skipped_cuts()
        if self.rows.get("patch_stars", 0) >= _SPAN_STARS:
            yield from self._tight_motions()
        if self.rows.get("search_regions") and "pm_windows" in self.rows:
            yield from self._full_windows()
        if self.rows.get("track_stars"):
            yield from self._thinned()
        if self.rows.get("masks") and self._one("max(radius)", "masks")[0] >= _CLOUD:
            yield (
                "track fits leave out a Magellanic Cloud; see `masks`. To search there too, set "
                "track.mask_radius = 0, which also unmasks the clusters."
            )
        explanations = {
            "patch_stars": self._no_stars,
            "fiducial_stars": self._no_fiducial_stars,
            "search_regions": self._no_regions,
            "rois": self._no_rois,
            "lines": self._no_lines,
        }
        for table, explain in explanations.items():
            if self.rows.get(table) == 0:
                yield f"`{table}` is empty. {explain()}"
                return
        if self.rows.get("trainings") and (n := self._one("countif(attempts = 0)", "trainings")[0]):
            yield (
                f"{n} search regions have too few stars inside or outside their window to train "
                "on, and score 0. A smaller search.width leaves more stars outside."
            )

    def _show(self, *tables: str) -> None:
        """Make views of this patch's files alone, so that no query opens those of the others."""
        snapshot = self.snapshot
        for table in set(tables) - self.shown:
            step = snapshot.graph.maker.get(table)
            if step and step.view_sql:
                self._show(*step.inputs)
            if table == "stars":
                parts = self.stars
            elif step:
                parts = [part] if (part := snapshot.parts[table].get(self.name)) else []
            else:
                parts = snapshot.parts_of(table)
            create_view(self.con, snapshot.workspace, snapshot.graph, table, parts)
            self.shown.add(table)

    def _one(self, columns: str, table: str, clause: str = "") -> tuple[Any, ...]:
        self._show(table)
        return self.con.execute(f"SELECT {columns} FROM (FROM {table} {clause})").fetchall()[0]

    def _setting(self, key: str) -> str:
        return f"{key} = {self.values[key]:g}"

    def _skipped_cuts(self) -> Iterator[str]:
        present = self._one(", ".join(_SKIPPED_WITHOUT), "patch_features")
        lacking = [p for has, p in zip(present, _SKIPPED_WITHOUT.values(), strict=True) if not has]
        if lacking:
            features, cuts = zip(*lacking, strict=True)
            yield (
                f"the stars have no {' or '.join(features)}, so the search uses their other "
                f"features. Cuts skipped: {', '.join(cuts)}."
            )

    def _full_windows(self) -> Iterator[str]:
        full = f"WHERE n_stars > {self.values['search.max_stars']:d}"
        n, fullest = self._one("count(*), max(n_stars)", "pm_windows", full)
        if n:
            yield (
                f"the line search skips {n} windows with up to {fullest:,} stars, which is over "
                f"search.max_stars = {self.values['search.max_stars']:,}. Track fits skip none."
            )

    def _thinned(self) -> Iterator[str]:
        share, least = self._one("1 / avg(1 / kept_share), min(kept_share)", "track_stars")
        if least and least < 1:
            yield (
                f"track fits use {100 * share:.0f}% of the stars, to stay within track.max_stars = "
                f"{self.values['track.max_stars']:,}. The commonest kinds are thinned, down to "
                f"{100 * least:.0f}%, so a stream of such stars is harder to find. The default "
                "threshold was not measured on so crowded a sky: run `vmduck calibrate`."
            )

    def _tight_motions(self) -> Iterator[str]:
        spans = (f"quantile_cont({pm}, 0.999) - quantile_cont({pm}, 0.001)" for pm in _MOTIONS)
        widest = f"greatest({', '.join(spans)})"
        self._show("patch_members")
        first = f"SEMI JOIN (FROM patch_members LIMIT {_SCREENED_STARS}) USING (source_id)"
        if (self._one(widest, "stars", first)[0] or 0) >= _TIGHT_SPAN:
            return
        if (span := self._one(widest, "patch_stars")[0]) < _TIGHT_SPAN:
            yield (
                f"the proper motions span only {span:.1f} mas/yr, as if cut around one stream. The "
                "search then has no background to compare with, so it can miss a stream or "
                "overrate one. Ingest the stars without a cut on proper motion."
            )

    def _no_stars(self) -> str:
        query = """
            SELECT count(*), count(pmra + pmdec) FROM stars, patches
            WHERE abs(stars.dec - patches.dec) < radius
                AND angular_separation(stars.ra, stars.dec, patches.ra, patches.dec) < radius
        """
        self._show("stars", "patches")
        inside, moving = self.con.execute(query).fetchall()[0]
        if not inside:
            return "No star lies in it. Check --patch RA,DEC, or ingest stars there."
        if not moving:
            return "Its stars have no proper motions. Ingest a file with pmra and pmdec."
        return f"All its stars are too near. Raise {self._setting('patch.max_parallax')}."

    def _no_fiducial_stars(self) -> str:
        cuts = {
            "central": "fiducial.radius",
            "bright": "fiducial.max_g",
            "in_colour": "fiducial.min_colour and fiducial.max_colour",
            "moving": "fiducial.min_pm",
            "off_disc": "fiducial.min_z95",
        }
        passing = self._one(", ".join(f"countif({cut})" for cut in cuts), "star_cuts")
        fewest, setting = min(zip(passing, cuts.values(), strict=True))
        return f"The tightest cut passes {fewest:,} stars. Loosen {setting}."

    def _no_regions(self) -> str:
        (fullest,) = self._one("max(n_stars)", "pm_windows")
        if fullest < self.values["search.min_stars"]:
            return (
                f"The fullest window has {fullest:,} stars. Lower "
                f"{self._setting('search.min_stars')}, or raise search.width."
            )
        return f"Every window is too full. Raise {self._setting('search.max_stars')}."

    def _no_rois(self) -> str:
        return (
            f"No square in proper motion has enough of its {self.rows['fiducial_stars']:,} "
            f"fiducial stars. Lower {self._setting('roi.min_stars')}, or raise search.width."
        )

    def _no_lines(self) -> str:
        self._show("vetoes")
        if self._one("count(*)", "rois", "ANTI JOIN vetoes USING (sr_id)")[0] == 0:
            return (
                "A compact object vetoes every search region; see `compact_objects`. Move the "
                "patch, or raise veto.significance and veto.top_stars."
            )
        v = self.values
        needed = v["hough.annulus"] * v["hough.box_rho"] * 2 * v["fiducial.radius"]
        return (
            "The line search cannot run: the stars cover an area narrower than its background "
            f"annulus ({needed / v['hough.rho_bins']:g}°). The scores and ROIs are still good. "
            "Ingest a wider area, or lower hough.box_rho and hough.annulus."
        )


def why_no_streams(snapshot: Snapshot, values: Mapping[str, Any]) -> str:
    """The last cut that a search with an empty `streams` did not pass."""
    with snapshot.connect(["protoclusters", "protostreams"]) as con:
        ((sigma,),) = con.sql("SELECT max(sigma) FROM protoclusters").fetchall()
        ((f_dim,),) = con.sql("SELECT max(f_dim) FROM protostreams").fetchall()
    if sigma is None:
        return "No line made a protocluster."
    if f_dim is None:
        return (
            f"The best protocluster has σ = {sigma:.1f}. Lower protocluster.min_sigma = "
            f"{values['protocluster.min_sigma']:g} to see weaker ones, most of them false."
        )
    return (
        f"Every protostream is made of bright stars (f_dim at most {f_dim:.2f}), as false ones "
        f"are. Lower protostream.min_f_dim = {values['protostream.min_f_dim']:g} to keep them."
    )
