"""Write names beside lines and points, so that no name covers another.

A name is treated as a row of discs, in printer's points, which lets it lie at any angle.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from scipy.spatial import KDTree

from vmduck.results.report.style import HALO

_SIZE = 8.5  # pt
_CLEAR = 1.3 * _SIZE  # pt between the discs of two names
_PLACES = 25  # tried along each line
_MAX_LETTERS = 28
_ROOM, _ALWAYS = 0.65, 6  # square inches for each name, beyond the first few

Place = tuple[np.ndarray, float, float]  # centre, angle in radians, and a cost


class Label(NamedTuple):
    text: str
    xy: np.ndarray  # (n, 2) data coordinates of what it names; NaN breaks a line
    colour: str
    along: bool = True  # turned to follow the line, or else level at one of its ends


def write_labels(
    ax: Axes, labels: Sequence[Label], avoid: Sequence[np.ndarray] = (), taken: Sequence = ()
) -> list[Label]:
    """Place the labels in order, and return those in view that found no room.

    They keep off the points of `avoid` where they can, and always off those of `taken`. The
    axes must have their final limits and position.
    """
    scale = 72 / ax.figure.dpi
    low, high = ax.bbox.get_points() * scale

    def on_page(xy: np.ndarray) -> np.ndarray:
        points = ax.transData.transform(np.reshape(xy, (-1, 2))) * scale
        return points[((low <= points) & (points <= high)).all(axis=1)]

    lines = [on_page(_filled(label.xy)) for label in labels]
    ink = KDTree(np.vstack([np.empty((0, 2)), *lines, *(on_page(xy) for xy in avoid)]))
    used = on_page(np.array(taken, float))
    left_out, room = [], max(_ALWAYS, np.prod(high - low) / 72**2 / _ROOM)
    for label, line in zip(labels, lines, strict=True):
        if not len(line):
            continue
        text = " ".join(label.text.split())
        text = text if len(text) <= _MAX_LETTERS else text[: _MAX_LETTERS - 1] + "…"
        font = FontProperties(size=_SIZE)
        width = text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        places = list(_beside(line, width) if label.along else _at_ends(line, width))
        centres, angles, costs = (np.array(column) for column in zip(*places, strict=True))
        reach = max(width - _SIZE / 2, 0) / 2
        steps = np.linspace(-reach, reach, 2 + int(width / 4))
        ways = np.column_stack([np.cos(angles), np.sin(angles)])
        discs = centres[:, None] + steps[:, None] * ways[:, None]
        free = ((low + _SIZE / 2 < discs) & (discs < high - _SIZE / 2)).all(axis=(1, 2))
        free &= KDTree(used).query(discs)[0].min(axis=1) > _CLEAR
        if room < 1 or not free.any():
            left_out.append(label)
            continue
        costs = costs + 6 * (ink.query(discs)[0] < 0.65 * _SIZE).mean(axis=1)
        best = np.where(free, costs, np.inf).argmin()
        used, room = np.vstack([used, discs[best]]), room - 1
        x, y = ax.transData.inverted().transform(centres[best] / scale)
        ax.text(
            x,
            y,
            text,
            rotation=np.degrees(angles[best]),
            rotation_mode="anchor",
            ha="center",
            va="center",
            fontsize=_SIZE,
            color=label.colour,
            zorder=8,
            parse_math=False,
            path_effects=HALO,
        )
    return left_out


def _filled(xy: np.ndarray) -> np.ndarray:
    """The line with three more points in each of its steps."""
    shares = np.arange(4)[:, None] / 4
    between = xy[:-1, None] + shares * np.diff(xy, axis=0)[:, None]
    between[:, 0] = xy[:-1]
    return np.vstack([between.reshape(-1, 2), xy[-1:]])


def _beside(line: np.ndarray, width: float) -> Iterator[Place]:
    """Either side of the line, and cheapest at its middle."""
    for share in np.linspace(0, 1, _PLACES):
        point = line[round(share * (len(line) - 1))]
        near = line[np.hypot(*(line - point).T) <= width / 2]
        dx, dy = near[-1] - near[0]
        angle = (np.arctan2(dy, dx) + np.pi / 2) % np.pi - np.pi / 2
        across = np.array([-np.sin(angle), np.cos(angle)])
        for side in (0.9, -0.9, 1.5, -1.5):
            yield point + side * _SIZE * across, angle, abs(share - 0.5) + abs(side - 0.05)


def _at_ends(line: np.ndarray, width: float) -> Iterator[Place]:
    for end in (line[0], line[-1]):
        for turn in np.radians(range(0, 360, 45)):
            way = np.array([np.cos(turn), np.sin(turn)])
            yield end + way * (width / 2 + 6, _SIZE + 1), 0.0, abs(way[1]) / 2
