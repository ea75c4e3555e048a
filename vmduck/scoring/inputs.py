"""What the scorer is given and what it returns."""

from dataclasses import dataclass

import numpy as np

from vmduck.errors import VmduckError


@dataclass(frozen=True)
class TrainingStars:
    """The N training stars of a patch. Every value is finite."""

    position: np.ndarray  # (N, 2) deg, in the patch frame
    pm: np.ndarray  # (N, 2) mas/yr
    photometry: np.ndarray  # (N, k), k from 0 to 2
    searchable: np.ndarray  # (N,) bool: the stars to be scored
    radius: float  # deg, the edge of the disc that holds them
    n_copies: int = 0  # the last rows, which only pad the disc

    def __post_init__(self) -> None:
        n = len(self.searchable)
        for name, widths in (("position", [2]), ("pm", [2]), ("photometry", [0, 1, 2])):
            values = getattr(self, name)
            shapes = [(n, width) for width in widths]
            if values.shape not in shapes:
                wanted = " or ".join(map(str, shapes))
                raise VmduckError(f"The stars' {name} has shape {values.shape}; give {wanted}.")
            if not np.isfinite(values).all():
                raise VmduckError(f"Some stars have no finite {name}; leave them out.")


@dataclass(frozen=True)
class Window:
    """A search region: the stars with low <= pm[:, axis] < high."""

    axis: int
    low: float  # mas/yr
    high: float
    seed: int  # the source of all randomness in its two flows


@dataclass
class WindowScores:
    """The scores of one window.

    With too few stars inside or outside it nothing is trained: `attempts` is 0, every `log_r` is
    0, the losses are NaN and the curve has no points. A classifier takes the place of the flow
    inside. CWoLa has no flow outside, so that loss and its curve are NaN.
    """

    rows: np.ndarray  # (n,) ascending indices into Stars: searchable and in the window
    log_r: np.ndarray  # (n,) float32, ln p_inside - ln p_outside
    loss_inside: float  # nats a star: the last point of each curve
    loss_outside: float
    loss_curve: np.ndarray  # (2, points) float32: inside, then outside, evenly spaced in steps
    attempts: int  # trainings of whichever flow needed more
    lift: np.ndarray | float = 0.0  # what the floor, the detail and the dither add, to rank stars

    @property
    def rank_score(self) -> np.ndarray:
        return (self.log_r + self.lift).astype(np.float32)
