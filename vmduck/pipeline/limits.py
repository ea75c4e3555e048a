"""Scale the paper's limits to a patch that is too thin, or too narrow in proper motion, for them.

The values are kept with each patch in the manifest, never in the user's settings.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from vmduck.catalogs.cells import CELL_SQL, cells_within
from vmduck.pipeline.noise import THIN_STARS
from vmduck.settings.sections import Settings
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.workspace import Manifest

SCALED = "scaled"  # in a patch of the manifest: the settings that were scaled for it
_MEASURED = "limits_measured"  # in `meta`

_PAPER = Settings()
_TYPICAL_STARS = 800_000  # in a whole patch of Gaia at high latitude
_LEAST = {"search.min_stars": 400, "roi.min_stars": 50}  # to train a flow, and to see a line
_WIDTHS = (4.0, 3.0, 2.0, 1.5, 1.0, 0.5)  # mas/yr
_DRIFT = 1.5  # a patch keeps its limits until its stars or their span change by this factor

_CELLS = f"""
    SELECT
        {CELL_SQL} AS cell, count(*) AS n, min(pmra) AS low_ra, max(pmra) AS high_ra,
        min(pmdec) AS low_dec, max(pmdec) AS high_dec
    FROM stars
    WHERE coalesce(parallax < ?, true) AND pmra + pmdec IS NOT NULL
    GROUP BY cell
"""


def scale_limits(snapshot: Snapshot, manifest: Manifest, settings: Settings) -> None:
    """Give each of `manifest.patches` the values that it needs and the user has not set."""
    measured = _measure(snapshot, manifest, settings)
    for name, patch in manifest.patches.items():
        patch.pop(SCALED, None)
        n_stars, span = measured[name]
        if scaled := scaled_limits(n_stars, span, settings):
            patch[SCALED] = scaled


def scaled_limits(n_stars: int, span: float, settings: Settings) -> dict[str, float]:
    """For a patch whose proper motions span this range on their wider axis."""
    scaled: dict[str, float] = {}
    if not n_stars:
        return scaled
    if n_stars < THIN_STARS:
        for key, least in _LEAST.items():
            section = key.partition(".")[0]
            if "min_stars" not in getattr(settings, section).model_fields_set:
                share = getattr(_PAPER, section).min_stars * n_stars / _TYPICAL_STARS
                scaled[key] = max(least, int(float(f"{share:.1g}")))
    # A window must leave as much outside it as inside, or there is nothing to compare it with.
    chosen = {"width", "step"} & settings.search.model_fields_set
    if not chosen and span < 2 * _PAPER.search.width and n_stars >= _LEAST["search.min_stars"]:
        width = next((width for width in _WIDTHS if 2 * width <= span), _WIDTHS[-1])
        step = round(width * _PAPER.search.step / _PAPER.search.width, 3)
        scaled |= {"search.width": width, "search.step": step}
    return scaled


def patch_values(patch: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of one patch. A value that the user has changed since its scaling wins."""
    scaled = patch.get(SCALED, {})
    return {**values, **{key: scaled[key] for key in scaled if values[key] == _paper_value(key)}}


def scaling_warnings(manifest: Manifest, values: Mapping[str, Any]) -> list[str]:
    """One message for all the patches."""
    own = [patch_values(patch, values) for patch in manifest.patches.values()]
    own = [each for each in own if each != values]
    if not own:
        return []
    changes = []
    for key in (*_LEAST, "search.width", "search.step"):
        if used := [each[key] for each in own if each[key] != values[key]]:
            low, high = min(used), max(used)
            reach = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            changes.append(f"{key} = {reach} (paper: {values[key]:g})")
    total = len(manifest.patches)
    where = "The patch has" if total == 1 else f"{len(own)} of the {total} patches have"
    return [
        f"{where} too few stars or too narrow a range of proper motions for the paper's windows, "
        f"so these were scaled: {', '.join(changes)}. Use --set to choose your own."
    ]


def star_counts(manifest: Manifest, patches: Iterable[str]) -> dict[str, int]:
    """About how many distant stars each of these patches has."""
    measured = manifest.meta.get(_MEASURED, {}).get("patches", {})
    return {name: measured[name][0] for name in patches if name in measured}


def _paper_value(key: str) -> Any:
    section, _, name = key.partition(".")
    return getattr(getattr(_PAPER, section), name)


def _measure(snapshot: Snapshot, manifest: Manifest, settings: Settings) -> dict[str, list[Any]]:
    """The stars of each patch and the span of their proper motions, from one pass over `stars`."""
    cuts = [settings.patch.radius, settings.patch.max_parallax]
    stars = [part.checksum for part in manifest.sources["stars"]]
    stored = manifest.meta.get(_MEASURED, {})
    known = dict(stored["patches"]) if stored.get("cuts") == cuts else {}
    if stored.get("stars") == stars and known.keys() >= manifest.patches.keys():
        return known
    with snapshot.connect(["stars"]) as con:
        cells = con.execute(_CELLS, [settings.patch.max_parallax]).fetchnumpy()
    if stored.get("stars") != stars:
        known = {name: known[name] for name in known.keys() & manifest.patches.keys()}
    for name, patch in manifest.patches.items():
        inside = np.isin(cells["cell"], cells_within(patch["ra"], patch["dec"], max(cuts[0], 1)))
        now = [int(cells["n"][inside].sum()), _span({k: v[inside] for k, v in cells.items()})]
        then = known.get(name)
        if not (
            then and all(a / _DRIFT <= b <= a * _DRIFT for a, b in zip(then, now, strict=True))
        ):
            known[name] = now
        elif now[0] >= THIN_STARS and now[1] >= 2 * _PAPER.search.width:
            known[name] = now  # a patch that has filled up takes the paper's values at once
    patches = dict(sorted(known.items()))
    manifest.meta[_MEASURED] = {"cuts": cuts, "stars": stars, "patches": patches}
    return known


def _span(cells: Mapping[str, Any]) -> float:
    """Quantiles over the cells pass over a few stars that lie outside a cut."""
    if not len(cells["n"]):
        return 0.0
    spans = (
        np.quantile(cells[f"high_{axis}"], 0.98) - np.quantile(cells[f"low_{axis}"], 0.02)
        for axis in ("ra", "dec")
    )
    return round(float(max(spans)), 1)
