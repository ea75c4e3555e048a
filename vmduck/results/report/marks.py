"""What a panel shows. `drawing.py` draws it with matplotlib, and `panels.js` in the page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vmduck.results.report.hough import HoughSpace

Limits = tuple[float, float]


@dataclass(frozen=True)
class Line:
    x: ArrayLike
    y: ArrayLike  # NaN breaks it
    colour: str
    label: str = ""
    width_pt: float = 0.8
    dash: str = "solid"  # or dashed, or dotted
    name: str = ""  # written beside it


@dataclass(frozen=True)
class Band:
    x: ArrayLike
    y: ArrayLike
    error: ArrayLike
    colour: str
    label: str = ""

    @property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        return np.subtract(self.y, self.error), np.add(self.y, self.error)


@dataclass(frozen=True)
class Points:
    x: ArrayLike
    y: ArrayLike
    colour: str
    label: str = ""
    size_pt: float = 5
    marker: str = "circle"  # by Bokeh's name
    error: ArrayLike | None = None
    hollow: bool = False


@dataclass(frozen=True)
class Histogram:
    heights: Any
    edges: Any
    colour: str


Mark = Line | Band | Points | Histogram


@dataclass(frozen=True)
class Panel:
    name: str
    x_label: str = ""
    y_label: str = ""
    marks: Sequence[Mark] = ()
    title: str = ""
    x_range: Limits | None = None
    y_range: Limits | None = None
    stars: tuple[str, str] | None = None  # the columns in which it shows members and field
    image: HoughSpace | None = None
    note: str = ""
    blank: str = ""  # why it shows nothing
    equal: bool = False  # both axes have one scale
    wraps: bool = False  # x is a longitude
    legend: bool = False  # it has one of its own
