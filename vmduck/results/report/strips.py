"""A result's panels against φ₁."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from vmduck.results.report.labels import Label, write_labels
from vmduck.results.report.scene import Portrait
from vmduck.results.report.style import INK, KNOWN, KNOWN_TEXT, dress, known_entry

_BENT = 2.0  # deg: a track that ranges further in φ₂ gets a panel in which it is straight
# The column that each shows, that of its error in the track, and its title.
STRIPS = {
    "counts": ("density", "density_uncertainty", "Stars / deg"),
    "positions": ("phi2", "path_uncertainty", "φ₂ [deg]"),
    "offsets": ("offset", "path_uncertainty", "Δφ₂ [deg]"),
    "pmra": ("pmra", "pmra_uncertainty", "μα cos δ\n[mas/yr]"),
    "pmdec": ("pmdec", "pmdec_uncertainty", "μδ\n[mas/yr]"),
    "distance": ("distance_offset", "distance_offset_uncertainty", "Δ(m − M)\n[mag]"),
}


def strip_names(scene: Portrait) -> list[str]:
    optional = {
        "offsets": len(scene.track) and np.ptp(scene.track["phi2"]) > _BENT,
        "distance": scene.has("distance_offset"),
    }
    return [name for name in STRIPS if optional.get(name, True)]


def draw_strips(axes: Mapping[str, Axes], scene: Portrait) -> int:
    """Returns how many known tracks are drawn without a name."""
    names = strip_names(scene)
    for name in names:
        ax, last = axes[name], name == names[-1]
        ax.set_xlim(scene.span)
        ax.yaxis.set_major_locator(
            MaxNLocator(4 if name == "positions" else 3, steps=[1, 2, 5, 10])
        )
        dress(ax, "φ₁ [deg]" if last else "", STRIPS[name][2])
        ax.yaxis.label.set_fontsize(9)
        ax.tick_params(labelbottom=last)
    _counts(axes["counts"], scene)
    unnamed = {
        name: _against_phi1(axes[name], scene, *STRIPS[name][:2])
        for name in names
        if name not in ("counts", "distance")
    }
    if "distance" in names:
        _fit(axes["distance"], scene, *STRIPS["distance"][:2])
        axes["distance"].margins(y=0.3)
    return unnamed["positions"]


def _against_phi1(ax: Axes, scene: Portrait, column: str, error: str) -> int:
    ax.set_ylim(scene.limits(column))
    scene.draw_stars(ax, "phi1", column)
    _fit(ax, scene, column, error)
    track = scene.track
    if column in ("phi2", "offset") and scene.has("local_width"):
        for sign in (-2, 2):
            edge = track[column] + sign * track["local_width"]
            ax.plot(track["phi1"], edge, color=INK, lw=0.6, ls=":", label="± 2 widths")
    labels = []
    for points in scene.known:
        # Other streams cross in position, and their motions would only clutter these panels.
        if column == "phi2" or scene.is_followed(points):
            xy = points[["phi1", column]].to_numpy(float)
            weight = 1.4 if scene.is_followed(points) else 0.7
            ax.plot(*xy.T, "--", color=KNOWN, lw=weight, label=known_entry())
            labels.append(Label(points["name"].iloc[0], xy, KNOWN_TEXT))
    return len(write_labels(ax, labels, [scene.core[["phi1", column]].to_numpy(float)]))


def _fit(ax: Axes, scene: Portrait, column: str, error: str) -> None:
    if not scene.has(column):
        return
    x, y = scene.track["phi1"], scene.track[column]
    ax.plot(x, y, color=INK, lw=0.8, label="Fitted track", zorder=3)
    if scene.has(error):
        low, high = y - scene.track[error], y + scene.track[error]
        ax.fill_between(x, low, high, color=INK, alpha=0.22, lw=0, label="Its 1σ error", zorder=2.5)


def _counts(ax: Axes, scene: Portrait) -> None:
    ax.stairs(*scene.counts(), fill=True, color=scene.colour, alpha=0.55, linewidth=0)
    _fit(ax, scene, *STRIPS["counts"][:2])
    ax.set_ylim(scene.limits("density"))
