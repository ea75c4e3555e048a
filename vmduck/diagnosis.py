"""Explain a search in words: the cuts that were skipped, and why a stage came out empty."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from vmduck.limits import patch_values, scaling_warnings
from vmduck.noise import calibration_warnings
from vmduck.warehouse.snapshot import Snapshot

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_SKIPPED_WITHOUT = {
    "has_g": ("G", "the magnitude cut (fiducial.max_g), the f_dim cut (protostream.min_f_dim)"),
    "has_colour": ("BP-RP", "the colour cut (fiducial.min_colour, fiducial.max_colour)"),
    "has_parallax": ("parallax", "the parallax cut (patch.max_parallax)"),
    "has_parallax_error": ("parallax_error", "the disc cut (fiducial.min_z95)"),
}
_NAMED_PATCHES = 4


def warnings_for(snapshot: Snapshot, values: Mapping[str, Any]) -> list[str]:
    """One message for each trouble, naming the patches that have it."""
    patches_with: dict[str, list[str]] = defaultdict(list)
    with snapshot.connect() as con:
        for name, patch in snapshot.manifest.patches.items():
            for message in _Patch(snapshot, con, name, patch_values(patch, values)).troubles():
                patches_with[message].append(name)
    return [
        *(f"{_listed(names)}: {message}" for message, names in patches_with.items()),
        *scaling_warnings(snapshot.manifest, values),
        *calibration_warnings(snapshot.manifest, values),
    ]


def _listed(names: list[str]) -> str:
    if len(names) == 1:
        return f"Patch {names[0]}"
    more = f" and {len(names) - _NAMED_PATCHES} more" if len(names) > _NAMED_PATCHES else ""
    return f"Patches {', '.join(names[:_NAMED_PATCHES])}{more}"


class _Patch:
    def __init__(
        self, snapshot: Snapshot, con: "DuckDBPyConnection", name: str, values: Mapping[str, Any]
    ) -> None:
        self.con, self.id, self.values = con, int(name), values
        self.rows = {t: parts[name].rows for t, parts in snapshot.parts.items() if name in parts}

    def troubles(self) -> Iterator[str]:
        if self.rows.get("patch_stars") and "patch_features" in self.rows:
            yield from self._skipped_cuts()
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

    def _one(self, columns: str, table: str) -> tuple[Any, ...]:
        query = f"SELECT {columns} FROM {table} WHERE patch_id = ?"
        return self.con.execute(query, [self.id]).fetchall()[0]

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

    def _no_stars(self) -> str:
        query = """
            SELECT count(*), count(pmra + pmdec) FROM stars, patches
            WHERE patch_id = ? AND abs(stars.dec - patches.dec) < radius
                AND angular_separation(stars.ra, stars.dec, patches.ra, patches.dec) < radius
        """
        inside, moving = self.con.execute(query, [self.id]).fetchall()[0]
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
        if self._one("count(*)", "rois ANTI JOIN vetoes USING (sr_id)")[0] == 0:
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
        return "No line was searched for; the warnings say why."
    if f_dim is None:
        return (
            f"The best protocluster has σ = {sigma:.1f}. Lower protocluster.min_sigma = "
            f"{values['protocluster.min_sigma']:g} to see weaker ones, most of them false."
        )
    return (
        f"Every protostream is made of bright stars (f_dim at most {f_dim:.2f}), as false ones "
        f"are. Lower protostream.min_f_dim = {values['protostream.min_f_dim']:g} to keep them."
    )
