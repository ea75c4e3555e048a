"""The background of stars of every kind along one stream, learned from its flanks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from vmduck.scoring.strata import Sample, stratified_densities
from vmduck.search.tracks.model.angles import frame_angles
from vmduck.search.tracks.model.stars import ALONG, BINS, FramedStars, Stars
from vmduck.search.tracks.model.stream import Stream, StreamFit

MIN_STARS = 300  # to fit a background
_STRIP, _NARROWEST_STRIP = 3.0, 0.5  # left out on each side of the track: widths, and deg
_LEAST_FLANK = 0.4  # of the stars. With less, the strip stays, without its members.
_SECTION, _SECTION_STARS = 36.0, 25_000  # each has its own flows: deg, and its fewest stars
_TRAINING_STARS = 100_000
_CELL_STARS = 30
_WINDOW = 3.0  # deg along the track, over which counts are smoothed


def with_background(
    stars: Stars,
    chance: np.ndarray,
    known: StreamFit,
    rivals: Sequence[Stream],
    *,
    seed: int,
    threads: int,
) -> Stars:
    """The stars that could be weighed, with a background that holds neither the stream, as it is
    `known` so far, nor its rivals.

    Each was kept with its `chance`, and stands for the like ones that were not.
    """
    stream, rng = known.stream, np.random.default_rng(seed)
    framed = _usable(stars).seen_from(stream.frame)
    residual = stream.profile.residuals(framed)
    flank = ~_in_strip(stream, framed)
    even = rng.random(len(framed)) * chance <= chance.min()
    p = known.chance_of(framed.source_id)
    field = even & (rng.random(len(framed)) >= p)
    for other in (stream, *rivals):
        clear = field & (flank if other is stream else ~_in_strip(other, framed))
        field = clear if clear.sum() > max(_LEAST_FLANK * even.sum(), MIN_STARS) else field
    surface, excess = _surface_density(framed, residual, chance)
    field &= rng.random(len(framed)) * excess < 2  # a cluster must not pass for the field

    traits = np.column_stack([framed.g, framed.colour, framed.parallax])
    near_pole = np.abs(framed.direction[:, 2]).max(initial=0) > np.sin(np.radians(70))
    # Users cut proper motions along RA and Dec, so those axes suit the flows, except near a pole.
    pm = np.column_stack([framed.pm1, framed.pm2]) if near_pole else framed.pm
    errors = np.sqrt(framed.pm_covariance[:, :2].mean(axis=1))
    position = np.column_stack([framed.phi1, residual])
    sample = Sample(position, pm, traits, framed.parallax_variance, errors, framed.conditions)
    hopeful = (stream.motion.chi2(framed) < 16) & ~flank

    densities = np.full((2, len(framed)), np.nan)
    lacking = np.isnan(traits) @ [1, 2, 4]
    for rank, pattern in enumerate(np.argsort(-np.bincount(lacking, minlength=8), kind="stable")):
        if not (hopeful & (lacking == pattern)).any():
            continue
        # Stars that lack a trait are compared with all that have their other traits.
        able = np.flatnonzero(lacking & ~pattern == 0)
        for section in _sections(framed.phi1, able, one=rank > 0):
            wanted = lacking[section] == pattern
            if field[section].sum() < MIN_STARS or not wanted.any():
                continue
            densities[:, section[wanted]] = stratified_densities(
                sample.take(section),
                field[section],
                partial(_local_mean, framed.bin[section], field[section]),
                rng,
                n_trained=lambda _: _TRAINING_STARS,
                threads=threads,
                members=p[section] * wanted / (p[section].sum() + 1),
                wanted=wanted,
            )[:, wanted]
    of_pm, of_traits = densities
    surface *= chance
    filled = replace(framed, surface_density=surface, trait_density=of_traits, pm_density=of_pm)
    return filled.take(~np.isnan(of_pm))


def _in_strip(stream: Stream, stars: Stars) -> np.ndarray:
    phi1, phi2 = frame_angles(stream.frame, stars.direction)
    at = ALONG.place(phi1)
    reach = np.maximum(_STRIP * at.of(stream.profile.widths), _NARROWEST_STRIP)
    return np.abs(phi2 - at.of(stream.profile.path.mean)) < reach


def _usable(stars: Stars) -> Stars:
    """Blank a trait that too few stars have."""
    rare = {
        name: np.full(len(stars), np.nan)
        for name in ("g", "colour", "parallax")
        if np.count_nonzero(~np.isnan(getattr(stars, name))) < 2 * MIN_STARS
    }
    return replace(stars, **rare)


def _sections(phi1: np.ndarray, rows: np.ndarray, *, one: bool) -> list[np.ndarray]:
    n = 1 if one else min(np.ptp(phi1[rows]) // _SECTION + 1, len(rows) // _SECTION_STARS)
    which = np.digitize(phi1[rows], np.linspace(phi1.min(), phi1.max(), int(n) + 1)[1:-1])
    return [rows[which == k] for k in np.unique(which)]


def _surface_density(
    stars: FramedStars, residual: np.ndarray, chance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Stars for each covered deg² along the track, and each star's own cell over that.

    Cells that an edge or a hole has thinned, or a cluster has filled, do not count.
    """
    area = np.cos(np.radians(stars.phi2))
    size = 0.5
    for _ in range(5):
        column, row = (((x - x.min()) // size).astype(np.intp) for x in (stars.phi1, residual))
        grid = np.zeros((column.max() + 1, row.max() + 1))
        np.add.at(grid, (column, row), 1 / (area * chance))
        if np.quantile(grid[grid > 0], 0.7) * chance.min() > _CELL_STARS:
            break
        size *= 1.3
    reach, levels = int(_WINDOW / size), np.ones(len(grid))
    for k in np.unique(column):
        cells = grid[max(k - reach, 0) : k + reach + 1]
        usual = np.quantile(cells[cells > 0], 0.7, method="nearest")
        levels[k] = cells[(cells > 0.55 * usual) & (cells < 1.6 * usual)].mean()
    return levels[column] / size**2, grid[column, row] / levels[column]


def _local_mean(bins: np.ndarray, field: np.ndarray, weights: np.ndarray) -> np.ndarray:
    kept, seen = (
        gaussian_filter1d(np.bincount(bins, w * field, len(BINS)), _WINDOW) + 1e-9
        for w in (weights, 1.0)
    )
    return (kept / seen)[bins]
