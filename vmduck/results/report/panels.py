"""The figure of one result."""

from typing import Any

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
    columns, ((x, y), reach) = ["pmra", "pmdec"], scene.motion_frame()
    across = reach * ax.bbox.width / ax.bbox.height
    ax.set(xlim=(x - across, x + across), ylim=(y - reach, y + reach))
    scene.draw_stars(ax, *columns)
    ax.plot(scene.track["pmra"], scene.track["pmdec"], color=INK, lw=0.8)
    for known in filter(scene.is_followed, scene.known):
        ax.plot(known["pmra"], known["pmdec"], "--", color=KNOWN, lw=1.3)
    dress(ax, "μα cos δ [mas/yr]", "μδ [mas/yr]", "Proper motion")


def _colours(ax: Axes, scene: Portrait) -> None:
    if not (frame := scene.colour_frame()):
        dress(ax, title="Colour and magnitude")
        blank(ax, "No photometry")
        return
    ax.set(xlim=frame[0], ylim=frame[1])
    scene.draw_stars(ax, "bp_rp", "phot_g_mean_mag")
    dress(ax, "BP − RP [mag]", "G [mag]", "Colour and magnitude")
    if lacking := scene.without_photometry:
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
    plate = {"facecolor": "white", "alpha": 0.85, "pad": 1.5, "lw": 0}
    ax.text(
        0.03, 0.97, hough.place, transform=ax.transAxes, size=8, color=INK, va="top", bbox=plate
    )
    dress(ax, "θ [deg]", "ρ [deg]", hough.title)
    dress(scale, ylabel=hough.unit)
