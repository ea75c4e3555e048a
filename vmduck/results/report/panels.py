"""The figure of one result."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vmduck.results.report.hough import HoughSpace
from vmduck.results.report.layout import arrange
from vmduck.results.report.scene import Portrait
from vmduck.results.report.strips import draw_strips, strip_names
from vmduck.results.report.style import HALO, INK, KNOWN, blank, dress, known_entry, legend


def result_figure(scene: Portrait, hough: HoughSpace | None, narrow: bool = False) -> Figure:
    figure, axes = arrange(strip_names(scene), narrow)
    unnamed = draw_strips(axes, scene)
    _motions(axes["motions"], scene)
    _colours(axes["colours"], scene)
    _hough(axes["hough"], axes["scale"], hough)

    result, inch = scene.result, 1 / figure.get_figheight()
    name = f"{result.title}, {result.designation}" if result.designation else result.title
    gap, left, size = ("\n", 0.03, 10.5) if narrow else (": ", 0.069, 13)
    heading = f"{name}{gap}significance {result.row['significance']:.1f}"
    style: dict[str, Any] = {"weight": "bold", "color": INK, "va": "top", "parse_math": False}
    figure.text(left, 1 - 0.12 * inch, heading, fontsize=size, **style)
    handles, labels = axes["positions"].get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    legend(
        figure,
        handles=list(entries.values()),
        labels=[known_entry(unnamed) if name == known_entry() else name for name in entries],
        ncols=2 if narrow else 6,
        markerscale=1.5,
        columnspacing=1,
        handlelength=1.6,
        labelspacing=0.3,
        loc="lower right",
        bbox_to_anchor=(0.99, axes["counts"].get_position().y1 - 0.04 * inch),
    )
    return figure


def _motions(ax: Axes, scene: Portrait) -> None:
    """The frame holds the members and the middle of the field, at one scale."""
    columns, row = ["pmra", "pmdec"], scene.result.row
    middles = [scene.field[columns].median().to_numpy(float), (row["pmra"], row["pmdec"])]
    points = np.vstack([scene.core[columns].to_numpy(float), middles])
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    (x, y), reach = (low + high) / 2, (high - low).max() / 2 + 4
    across = reach * ax.bbox.width / ax.bbox.height
    ax.set(xlim=(x - across, x + across), ylim=(y - reach, y + reach))
    scene.draw_stars(ax, *columns)
    ax.plot(scene.track["pmra"], scene.track["pmdec"], color=INK, lw=0.8)
    for known in filter(scene.is_followed, scene.known):
        ax.plot(known["pmra"], known["pmdec"], "--", color=KNOWN, lw=1.3)
    dress(ax, "μα cos δ [mas/yr]", "μδ [mas/yr]", "Proper motion")


def _colours(ax: Axes, scene: Portrait) -> None:
    """The frame holds every member, and most of the field."""
    columns = ["bp_rp", "phot_g_mean_mag"]
    members, field = (stars[columns].dropna() for stars in (scene.members, scene.field))
    if not len(members):
        dress(ax, title="Colour and magnitude")
        blank(ax, "No photometry")
        return
    points = np.vstack([members.to_numpy(float), field.quantile([0.02, 0.95]).to_numpy(float)])
    margin = np.array([0.15, 0.4])
    low, high = np.nanmin(points, axis=0) - margin, np.nanmax(points, axis=0) + margin
    ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]))
    scene.draw_stars(ax, *columns)
    dress(ax, "BP − RP [mag]", "G [mag]", "Colour and magnitude")
    if lacking := len(scene.core) - len(scene.core[columns].dropna()):
        words = f"{lacking:,} without photometry"
        ax.text(0.03, 0.03, words, transform=ax.transAxes, size=8, color=INK, path_effects=HALO)


def _hough(ax: Axes, scale: Axes, hough: HoughSpace | None) -> None:
    if hough is None:
        scale.set_visible(False)
        dress(ax, title="Hough space")
        blank(ax, "No line in a patch")
        return
    extent = (0, 180, -hough.radius, hough.radius)
    image = ax.imshow(
        hough.values, origin="lower", extent=extent, aspect="auto", cmap="magma", vmin=0
    )
    ax.plot(hough.theta, hough.rho, "o", ms=15, mfc="none", mec="#56b4e9", mew=1.3)
    ax.set(xticks=range(0, 181, 45), facecolor="#e4e7eb")
    ax.figure.colorbar(image, cax=scale)
    if hough.protocluster_id is None:
        title, unit = "Hough space of its members", "Stars"
    else:
        title, unit = f"Hough space: best line at {np.nanmax(hough.values):.1f}σ", "σ"
    where = f"In the patch at ({hough.centre[0]:.0f}°, {hough.centre[1]:+.0f}°)".replace("-", "−")
    plate = {"facecolor": "white", "alpha": 0.85, "pad": 1.5, "lw": 0}
    ax.text(0.03, 0.97, where, transform=ax.transAxes, size=8, color=INK, va="top", bbox=plate)
    dress(ax, "θ [deg]", "ρ [deg]", title)
    dress(scale, ylabel=unit)
