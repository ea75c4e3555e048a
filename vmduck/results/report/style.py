"""The look that the figures share. Nothing here touches matplotlib's global settings."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

# Okabe and Ito's (2008) colours, which stay distinct with colour blindness.
COLOURS = {"candidate": "#0072b2", "stream": "#d55e00"}
KNOWN = "#009e73"
KNOWN_TEXT = "#006b4e"
FIELD = "#b9bec6"
INK = "#1f2933"
MUTED = "#66707c"
HALO = [withStroke(linewidth=2.8, foreground="white")]
WIDE, NARROW = 11.0, 4.0  # inches across a figure, and across its form for a phone


def dress(ax: Axes, xlabel: str = "", ylabel: str = "", title: str = "") -> None:
    ax.set_xlabel(xlabel, fontsize=10, color=INK, labelpad=2)
    ax.set_ylabel(ylabel, fontsize=10, color=INK, labelpad=2)
    ax.set_title(title, fontsize=10, color=INK, loc="left", y=1, pad=5)
    ax.tick_params(which="both", labelsize=8.5, color=MUTED, labelcolor=INK, direction="in")
    for spine in ax.spines.values():
        spine.set(color=MUTED, linewidth=0.7)


def legend(owner: Any, **options: Any) -> None:
    """A legend on a figure or axes, in which a name with dollar signs stays text."""
    for text in owner.legend(frameon=False, fontsize=9, **options).get_texts():
        text.set_parse_math(False)


def known_entry(unnamed: int = 0) -> str:
    """The legend's words for known tracks, some of whose names found no room."""
    return f"Known ({unnamed} unnamed)" if unnamed else "Known track"


def blank(ax: Axes, reason: str) -> None:
    ax.set(xticks=[], yticks=[], facecolor="#f6f7f9")
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", va="center", color=MUTED)
