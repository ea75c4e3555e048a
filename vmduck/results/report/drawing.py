"""Draw one panel with matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from vmduck.results.report.field import MAX_DRAWN
from vmduck.results.report.labels import Label, write_labels
from vmduck.results.report.marks import Band, Histogram, Line, Mark, Panel, Points
from vmduck.results.report.scene import Portrait
from vmduck.results.report.style import FIELD, INK, KNOWN_TEXT, blank, dress, legend

_PER_SQUARE_INCH = 400  # field stars
_DOTS: dict[str, Any] = {"ls": "", "marker": "o", "ms": 1.5, "mew": 0, "rasterized": True}
_MARKERS = {"circle": "o", "square": "s", "triangle": "^", "inverted_triangle": "v"}
_MARKERS |= {"star": "*", "cross": "+"}


def draw_panel(ax: Axes, panel: Panel, scene: Portrait | None = None) -> int:
    """Returns how many lines found no room for their names. A panel of stars needs the `scene`."""
    dress(ax, panel.x_label, panel.y_label, panel.title)
    if panel.blank:
        blank(ax, panel.blank)
        return 0
    _frame(ax, panel)
    if scene and panel.stars:
        _stars(ax, scene, *panel.stars)
    if panel.image:
        where: dict[str, Any] = {"extent": (*ax.get_xlim(), *ax.get_ylim()), "origin": "lower"}
        ax.imshow(panel.image.values, aspect="auto", cmap="magma", vmin=0, **where)
        ax.set(xticks=range(0, 181, 45), facecolor="#e4e7eb")
    for mark in panel.marks:
        _mark(ax, mark)
    if panel.note:
        plate = {"facecolor": "white", "alpha": 0.85, "pad": 1.5, "lw": 0}
        corner: dict[str, Any] = {"transform": ax.transAxes, "va": "top"}
        ax.text(0.03, 0.97, panel.note, size=8, color=INK, bbox=plate, **corner)
    if panel.legend:
        legend(ax, loc="best", ncols=1 + len(ax.get_legend_handles_labels()[0]) // 4)
    named = [mark for mark in panel.marks if isinstance(mark, Line) and mark.name]
    if not (named and scene and panel.stars):
        return 0
    labels = [Label(one.name, np.column_stack([one.x, one.y]), KNOWN_TEXT) for one in named]
    return len(write_labels(ax, labels, [scene.core[list(panel.stars)].to_numpy(float)]))


def _frame(ax: Axes, panel: Panel) -> None:
    if panel.x_range:
        middle, half = np.mean(panel.x_range), np.diff(panel.x_range)[0] / 2
        half *= ax.bbox.width / ax.bbox.height if panel.equal else 1
        ax.set_xlim(middle - half, middle + half)
    elif panel.equal:
        ax.set_aspect("equal", adjustable="datalim")
    if panel.y_range:
        ax.set_ylim(panel.y_range)
    elif not panel.equal:
        ax.margins(y=0.3)
    if panel.wraps:
        ax.xaxis.set_major_formatter(lambda x, _: f"{x % 360:.0f}")


def _stars(ax: Axes, scene: Portrait, x: str, y: str) -> None:
    others, members = scene.field, scene.members
    for column, limits in ((x, ax.get_xlim()), (y, ax.get_ylim())):
        others = others[others[column].between(*sorted(limits))]
    width, height = np.divide(ax.bbox.size, ax.figure.dpi)
    others = others.head(min(MAX_DRAWN, round(_PER_SQUARE_INCH * width * height)))
    colours = np.tile(to_rgba(scene.colour), (len(members), 1))
    colours[:, 3] = 0.08 + 0.8 * members["probability"]
    size = np.clip(1500 * width**0.5 / max(len(scene.core), 1), 3, 12)
    label = "Members, paler if less likely" if scene.result.kind == "candidate" else "Line stars"
    ax.plot(others[x], others[y], label="Field, a sample", color=FIELD, zorder=1, **_DOTS)
    ax.scatter(members[x], members[y], s=size, c=colours, linewidths=0, zorder=2)
    ax.plot([], [], "o", ms=4, color=scene.colour, label=label)


def _mark(ax: Axes, mark: Mark) -> None:
    if isinstance(mark, Histogram):
        ax.stairs(mark.heights, mark.edges, fill=True, color=mark.colour, alpha=0.55, linewidth=0)
        return
    style: dict[str, Any] = {"color": mark.colour, "label": mark.label or None, "zorder": 3}
    match mark:
        case Line():
            ax.plot(mark.x, mark.y, ls=mark.dash, lw=mark.width_pt, **style)
        case Band():
            ax.fill_between(mark.x, *mark.edges, alpha=0.2, lw=0, **style)
        case Points():
            style |= {"ms": mark.size_pt, "mfc": "none" if mark.hollow else None}
            ax.errorbar(mark.x, mark.y, mark.error, fmt=_MARKERS[mark.marker], lw=0.8, **style)
