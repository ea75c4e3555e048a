"""Fill the HTML template."""

import base64
import io
import math
import platform
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from bokeh.resources import Resources
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from vmduck.pipeline.status import table_statuses
from vmduck.results.report.explorer.map_data import map_data
from vmduck.results.report.explorer.packing import packed
from vmduck.results.report.explorer.panel_data import MOST_MEMBERS, panel_data
from vmduck.results.report.field import MAX_DRAWN
from vmduck.results.report.figures import Figures, portraits_of
from vmduck.results.report.orbit_panels import orbit_panels
from vmduck.results.report.results import Result, records
from vmduck.warehouse.version import VERSION

_PACKAGES = (
    *("duckdb", "numpy", "numba", "torch", "nflows", "astropy"),
    *("great-expectations", "matplotlib", "bokeh", "galstreams"),
)
_PICTURES = ("dust", "false-positives", "cuts", "losses")  # the figures that the page stores
_FIELD_STARS = 250_000  # shared among all results, at about 20 bytes each
_LISTS = {
    "structures": "FROM wide_structures ORDER BY structure_id",
    "ingests": "SELECT * FROM ingests ORDER BY file",
    "patches": "SELECT * FROM patches LEFT JOIN patch_features USING (patch_id) ORDER BY patch_id",
    "missed": "SELECT * FROM known_missed ORDER BY length DESC",
    "objects": "FROM compact_objects LEFT JOIN object_names USING (object_id) ORDER BY object_id",
    "injections": "SELECT * FROM injections ORDER BY round, name",
    "catalogs": "SELECT * FROM catalog_matches ORDER BY catalog, n_shared DESC",
    "calibrations": "SELECT DISTINCT calibration, usual_threshold FROM false_alarms",
    "trainings": """
        SELECT count(*) AS n, count(*) FILTER (attempts > 1) AS retried FROM trainings
        WHERE attempts > 0
    """,
}


class Picture(NamedTuple):
    uri: str
    width: int
    height: int


def picture(figure: Figure, dpi: int) -> Picture:
    """The figure as a WebP data URI, which is a fraction of the size of a PNG."""
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    size, data = canvas.get_width_height(), io.BytesIO()
    image = Image.frombuffer("RGBA", size, canvas.buffer_rgba()).convert("RGB")
    image.save(data, "webp", quality=80, method=2)
    return Picture("data:image/webp;base64," + base64.b64encode(data.getvalue()).decode(), *size)


def render(figures: Figures, drawn: Sequence[Result]) -> str:
    """`drawn` are the results that get panels."""
    snapshot = figures.snapshot
    statuses = table_statuses(snapshot)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    environment.filters["share"] = _share
    return environment.get_template("page.html").render(
        name=snapshot.workspace.folder.name,
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        simulated=figures.simulated,
        mixed=figures.mixed,
        results=figures.results,
        account=figures.account,
        pictures={
            name: (picture(figures[name], 150), picture(figures.draw(name, narrow=True), 200))
            for name in _PICTURES
            if name in figures
        },
        data=_data(figures, drawn),
        most_members=MOST_MEMBERS,
        with_orbit={result.key for result in drawn if result.orbit_key in figures},
        libraries=Resources(mode="inline", components=["bokeh", "bokeh-api"]).js_raw,
        statuses=statuses,
        unbuilt=[s.table for s in statuses if not snapshot.is_complete(s.table)],
        stale=[s.table for s in statuses if "stale" in s.state and snapshot.is_complete(s.table)],
        rules={
            s.table: Counter(rule for part in snapshot.parts_of(s.table) for rule in part.checks)
            for s in statuses
        },
        dust_source=Path(figures.settings.values["dust.source"]).name,
        settings=figures.settings.listing(),
        versions=_versions(),
        **{name: records(figures.con, query) for name, query in _LISTS.items()},
    )


def _data(figures: Figures, drawn: Sequence[Result]) -> dict[str, str]:
    """Packed apart, so that the page unpacks only what is opened."""
    data, n_field = {}, min(_FIELD_STARS // max(len(drawn), 1), MAX_DRAWN)
    portraits = portraits_of(figures)
    if "sky" in figures:
        data["sky"] = packed(map_data(figures.con, figures.results, *portraits.whole_sky()))
    for result in drawn:
        orbit = orbit_panels(figures.con, result) if result.orbit_key in figures else []
        data[result.key] = packed(panel_data(portraits.of(result), orbit, n_field))
    return data


def _number(value: Any, form: str = ",.0f") -> str:
    return "" if value is None or math.isnan(value) else format(value, form).replace("-", "−")


def _share(part: int, whole: int) -> str:
    """Rounding never turns some into none or all."""
    if part in (0, whole):
        return "100%" if part else "0%"
    return "< 0.1%" if part < whole / 1000 else f"{min(part / whole, 0.999):.1%}"


def _versions() -> dict[str, str]:
    versions = {"Python": platform.python_version(), "vmduck": VERSION}
    for package in _PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            continue
    return versions
