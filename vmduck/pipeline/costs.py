"""The CPU seconds that each kind of work takes on a reference machine. No result depends on them.

They are fitted to `benchmarks/sky.py` on an AMD EPYC, with the default settings. A build scales
them by its own clock, and a dry run by a short trial.
"""

import time
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from vmduck.search.tracks.model.stream import StreamFit

START_UP = 10.0  # by the clock: to load the libraries, plan, and sum up
OF_ORBIT = 2.0  # to fit one candidate, and find its relations
BUSY_SHARE, BUSY_ALONE = 0.94, 1.4  # of the cores; the cores that a lone patch keeps busy

# For a patch of a million distant stars, and the power of their number with which that grows.
_OF_PATCH = {
    "scores": (9.3, 0.35),
    "protoclusters": (1.0, 0.35),
    "patch_stars": (1.1, 1),
    "sr_members": (0.8, 1),
    "roi_stars": (1.0, 1),
    "compact_peaks": (0.65, 1),
    "patch_members": (0.5, 1),
    "star_cuts": (0.5, 1),
    "training_stars": (0.5, 1),
    "lines": (0.4, 0.35),
    "fiducial_stars": (0.3, 1),
}
_OF_TILE = {"track_fits": (12.0, 0.6), "dense_spots": (1.5, 0.5), "reddening": (0.5, 1)}
_OF_SKY = {"fitted_streams": 1.2, "star_status": 0.05, "stream_members": 0.2}  # for each million
_OF_ANY_STEP = 0.06
_OF_UNSEEN_FITS = (8.0, 0.6)  # on a sky with more streams than are known
_OF_GUIDED_TILE = {"orbit_seeds": 6.0, "guided_streams": 8.0}
_OF_ORBITS = 0.2  # in one guided fit
_CROWDING = 1000.0  # searched stars a deg² at a Galactic pole
_PIECES_A_STREAM = 3.4
_STRONG = 80.0  # a fit with a higher score is probably real, and grows for longer
_TRIAL_SECONDS = 0.0060


def of_patch_step(step: str, n_stars: int, tiled: bool) -> float:
    seconds, power = (_OF_PATCH | (_OF_TILE if tiled else {})).get(step, (0, 0))
    return _OF_ANY_STEP + seconds * (n_stars / 1e6) ** power


def of_sky_step(step: str, n_stars: int) -> float:
    """For the stars of all patches. It leaves the other cores idle, which counts too."""
    return 2 * _OF_ANY_STEP + _OF_SKY.get(step, 0.005) * n_stars / 1e6


def of_unseen_fits(n_stars: int) -> float:
    """A patch's share of the whole fits, before any piece is known."""
    seconds, power = _OF_UNSEEN_FITS
    return seconds * (n_stars / 1e6) ** power


def of_pieces(
    scores: ArrayLike, widths: ArrayLike, crowding: ArrayLike, census_above: float
) -> tuple[float, float]:
    """To grow these pieces, and then to refit those above a score to all stars."""
    census = _refit(30, widths, crowding) * np.greater(scores, census_above) / _PIECES_A_STREAM
    lengths = np.where(np.greater(scores, _STRONG), 45, 15)  # a strong one is fitted again, longer
    return float(np.sum(_growth(lengths, widths, crowding, scores))), float(np.sum(census))


def of_growth(start: "StreamFit") -> float:
    stream = start.stream
    score = start.score or np.inf  # the start of a join has none yet
    return float(_growth(np.ptp(stream.ends), stream.profile.width_deg, crowding_of(start), score))


def of_guided_growth(start: "StreamFit") -> float:
    return _OF_ORBITS + of_growth(start)


def of_guided_step(step: str, n_stars: int) -> float:
    """A tile's share, where the guided search is on."""
    return _OF_GUIDED_TILE[step] * (n_stars / 1e6) ** 0.6


def of_breadth(start: "StreamFit") -> float:
    return 0.15 * crowding_of(start) / _CROWDING


def of_census(start: "StreamFit") -> float:
    return float(
        _refit(np.ptp(start.stream.ends), start.stream.profile.width_deg, crowding_of(start))
    )


def crowding_of(fit: "StreamFit") -> float:
    return float(np.average(fit.members.surface_density, weights=fit.p))


def slowness() -> float:
    """This machine's time over the reference's, for a mix of array work and plain Python."""
    values, seconds = np.random.default_rng(0).random(10_000), []
    for _ in range(30):
        start = time.perf_counter()
        for _ in range(20):
            np.arctan2(np.log1p(values), values.take(values.argsort()))
            sum(float(values[k : k + 20].sum()) for k in range(200))
        seconds.append(time.perf_counter() - start)
    return min(seconds) / _TRIAL_SECONDS


def _growth(
    length_deg: ArrayLike, widths: ArrayLike, crowding: ArrayLike, scores: ArrayLike
) -> np.ndarray:
    lane = np.add(length_deg, 36) / 50 * np.add(0.6, widths) * np.divide(crowding, _CROWDING)
    return (0.04 + 0.14 * lane) * (1 + np.greater(scores, _STRONG) * np.add(0.1, widths) * 1.3)


def _refit(length_deg: float, widths: ArrayLike, crowding: ArrayLike) -> np.ndarray:
    return (length_deg + 36) / 44 * np.add(2.2, widths) * np.sqrt(np.divide(crowding, _CROWDING))
