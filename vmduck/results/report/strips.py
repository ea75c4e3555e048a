"""A result's panels against φ₁."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from vmduck.results.report.labels import Label, write_labels
from vmduck.results.report.scene import Portrait
from vmduck.results.report.style import INK, KNOWN, KNOWN_TEXT, dress, known_entry

_BENT = 2.0  # deg: a track that ranges further in φ₂ gets a panel in which it is straight
_TITLES = {
    "counts": "Stars / deg",
    "positions": "φ₂ [deg]",
    "offsets": "Δφ₂ [deg]",
    "pmra": "μα cos δ\n[mas/yr]",
    "pmdec": "μδ\n[mas/yr]",
    "distance": "Δ(m − M)\n[mag]",
}


def strip_names(scene: Portrait) -> list[str]:
    optional = {
        "offsets": len(scene.track) and np.ptp(scene.track["phi2"]) > _BENT,
        "distance": scene.has("distance_offset"),
    }
    return [name for name in _TITLES if optional.get(name, True)]


def draw_strips(axes: Mapping[str, Axes], scene: Portrait) -> int:
    """Returns how many known tracks are drawn without a name."""
    names = strip_names(scene)
    for name in names:
        ax, last = axes[name], name == names[-1]
        ax.set_xlim(scene.span)
        ax.yaxis.set_major_locator(
            MaxNLocator(4 if name == "positions" else 3, steps=[1, 2, 5, 10])
        )
        dress(ax, "φ₁ [deg]" if last else "", _TITLES[name])
        ax.yaxis.label.set_fontsize(9)
        ax.tick_params(labelbottom=last)
    _counts(axes["counts"], scene)
    unnamed = _against_phi1(axes["positions"], scene, "phi2", scene.band, "path_uncertainty")
    if "offsets" in names:
        reach = max(0.5, 1.3 * scene.core["offset"].abs().quantile(0.99))
        _against_phi1(axes["offsets"], scene, "offset", (-reach, reach), "path_uncertainty")
    for column in ("pmra", "pmdec"):
        _against_phi1(
            axes[column], scene, column, _motion_range(scene, column), f"{column}_uncertainty"
        )
    if "distance" in names:
        _fit(axes["distance"], scene, "distance_offset", "distance_offset_uncertainty")
        axes["distance"].margins(y=0.3)
    return unnamed


def _against_phi1(
    ax: Axes, scene: Portrait, column: str, limits: tuple[float, float], error: str
) -> int:
    ax.set_ylim(limits)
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


def _motion_range(scene: Portrait, column: str) -> tuple[float, float]:
    values = np.r_[scene.core[column], scene.track[column], scene.result.row[column]]
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 1 + 0.1 * (high - low)
    return low - margin, high + margin


def _counts(ax: Axes, scene: Portrait) -> None:
    (start, end), members = scene.span, scene.members
    step = max(1, round((end - start) / 50))
    edges = np.arange(np.floor(start), end + step, step)
    counts = np.histogram(members["phi1"], edges, weights=members["probability"])[0] / step
    ax.stairs(counts, edges, fill=True, color=scene.colour, alpha=0.55, linewidth=0)
    _fit(ax, scene, "density", "density_uncertainty")
    fitted = scene.track["density"].max() if scene.has("density") else 0
    ax.set_ylim(0, 1.15 * max(counts.max(), fitted, 1))
