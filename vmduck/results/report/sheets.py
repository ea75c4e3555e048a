"""The figures of one result: its stars, and its orbit."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vmduck.results.report.drawing import draw_panel
from vmduck.results.report.layout import arrange
from vmduck.results.report.marks import Panel
from vmduck.results.report.results import Result
from vmduck.results.report.scene import Portrait
from vmduck.results.report.star_panels import squares, strips
from vmduck.results.report.style import INK, NARROW, WIDE, dress, known_entry, legend


def result_figure(scene: Portrait, narrow: bool = False) -> Figure:
    along = strips(scene)
    figure, axes = arrange([panel.name for panel in along], narrow)
    unnamed = sum(draw_panel(axes[one.name], one, scene) for one in [*along, *squares(scene)])
    for panel in along:
        ax, ticks = axes[panel.name], 4 if panel.name == "positions" else 3
        ax.yaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        ax.yaxis.label.set_fontsize(9)
        if panel is not along[-1]:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
    axes["scale"].set_visible(scene.hough is not None)
    if scene.hough:
        figure.colorbar(axes["hough"].images[0], cax=axes["scale"])
        dress(axes["scale"], ylabel=scene.hough.unit)

    result, gap = scene.result, "\n" if narrow else ": "
    name = f"{result.title}, {result.designation}" if result.designation else result.title
    _heading(figure, f"{name}{gap}significance {result.row['significance']:.1f}", narrow)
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
        bbox_to_anchor=(0.99, axes["counts"].get_position().y1 - 0.04 / figure.get_figheight()),
    )
    return figure


def orbit_figure(result: Result, panels: Sequence[Panel], narrow: bool = False) -> Figure:
    if narrow:
        figure, plan = Figure(figsize=(NARROW, 14)), "0;1;2;3;4"
    else:
        figure, plan = Figure(figsize=(WIDE, 6.6)), "001122;333444"
    axes = figure.subplot_mosaic(plan)
    left, right, bottom, top = (0.19, 0.96, 0.04, 0.95) if narrow else (0.07, 0.985, 0.08, 0.88)
    figure.subplots_adjust(left, bottom, right, top, wspace=0.75, hspace=0.4)
    for k, panel in enumerate(panels):
        draw_panel(axes[str(k)], panel)
    _heading(figure, f"{result.title}: orbit in {result.row['potential']}", narrow)
    return figure


def _heading(figure: Figure, words: str, narrow: bool) -> None:
    left, size = (0.03, 10.5) if narrow else (0.069, 13)
    style: dict[str, Any] = {"weight": "bold", "color": INK, "va": "top", "parse_math": False}
    figure.text(left, 1 - 0.12 / figure.get_figheight(), words, fontsize=size, **style)
