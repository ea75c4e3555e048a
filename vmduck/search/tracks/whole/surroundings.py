"""The background of stars of every kind along one stream, learned from its flanks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d, map_coordinates

from vmduck.scoring.background import fit_background
from vmduck.search.tracks.whole.stars import BINS, Ribbon, Stars
from vmduck.search.tracks.whole.stream import Grown, Stream

MIN_STARS = 300  # to fit a background
_STRIP, _NARROWEST_STRIP = 3.0, 0.5  # left out on each side of the track: widths, and deg
_LEAST_FLANK = 0.4  # of the stars. With less, the strip stays, without its members.
_SECTION, _SECTION_STARS = 36.0, 25_000  # each has its own flows: deg, and its fewest stars
_TRAINING_STARS = 40_000
_CELL_STARS = 30
_TAIL = 0.01  # of the stars, spread broadly in proper motion
_EFFORT = 0.5  # of a patch's training. More gains nothing on stars that were left out.
_WINDOW = 3.0  # deg along the track, over which counts are smoothed
_PARALLAX_FLOOR = 0.04  # mas


def with_background(
    stars: Stars, known: Grown, rivals: Sequence[Stream], *, seed: int, threads: int
) -> Stars:
    """The stars that could be weighed, with a background that holds neither the stream, as it is
    `known` so far, nor its rivals."""
    stream, rng = known.stream, np.random.default_rng(seed)
    ribbon = _usable(stars).seen_from(stream.frame)
    miss = ribbon.phi2 - ribbon.at.of(stream.path.mean)
    flank = ~_in_strip(stream, ribbon)
    field = rng.random(len(ribbon)) >= known.chance_of(ribbon.source_id)
    for other in (stream, *rivals):
        clear = field & (
            flank if other is stream else ~_in_strip(other, ribbon.seen_from(other.frame))
        )
        field = clear if clear.sum() > max(_LEAST_FLANK * len(ribbon), MIN_STARS) else field
    surface, excess = _surface_density(ribbon, miss)
    field &= rng.random(len(ribbon)) * excess < 2  # a cluster must not pass for the field

    # In units of its error, the parallax has one shape at every magnitude.
    unit = np.sqrt(ribbon.parallax_variance + _PARALLAX_FLOOR**2)
    expected = stream.sequence.parallax_at(ribbon.at.of(stream.sequence.offset.mean))
    traits = np.column_stack([ribbon.g, ribbon.colour, (ribbon.parallax - expected) / unit])
    near_pole = np.abs(ribbon.direction[:, 2]).max(initial=0) > np.sin(np.radians(70))
    # Users cut proper motions along RA and Dec, so those axes suit the flows, except near a pole.
    pm = np.column_stack([ribbon.pm1, ribbon.pm2]) if near_pole else ribbon.pm
    errors = np.sqrt(ribbon.pm_covariance[:, :2].mean(axis=1))
    position, conditions = np.column_stack([ribbon.phi1, miss]), ribbon.conditions
    chi2 = (np.square(stream.pm_misses(ribbon)) / stream.pm_variances(ribbon)).sum(axis=0)
    hopeful = (chi2 < 16) & ~flank

    densities = np.full((2, len(ribbon)), np.nan)
    lacking = np.isnan(traits) @ [1, 2, 4]
    for rank, pattern in enumerate(np.argsort(-np.bincount(lacking, minlength=8), kind="stable")):
        if not (hopeful & (lacking == pattern)).any():
            continue
        # Stars that lack a trait are compared with all that have their other traits.
        columns = [k for k in range(3) if not pattern >> k & 1]
        able = np.flatnonzero(lacking & ~pattern == 0)
        for section in _sections(ribbon.phi1, able, one=rank > 0):
            wanted = lacking[section] == pattern
            if field[section].sum() < MIN_STARS or not wanted.any():
                continue
            densities[:, section[wanted]] = _densities(
                (
                    position[section],
                    pm[section],
                    traits[section][:, columns],
                    errors[section],
                    conditions[section],
                ),
                _evening(ribbon.take(section), field[section], columns),
                field[section],
                wanted,
                rng,
                threads=threads,
                effort=_EFFORT / (3 if rank else 1),
            )
    of_pm, of_traits = np.maximum(densities, 1e-12)
    of_traits /= np.where(np.isnan(traits[:, 2]), 1.0, unit)
    filled = replace(ribbon, surface_density=surface, trait_density=of_traits, pm_density=of_pm)
    return filled.take(~np.isnan(of_pm))


def _in_strip(stream: Stream, stars: Ribbon) -> np.ndarray:
    reach = np.maximum(_STRIP * stars.at.of(stream.widths), _NARROWEST_STRIP)
    return np.abs(stars.phi2 - stars.at.of(stream.path.mean)) < reach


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


def _surface_density(stars: Ribbon, miss: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Stars for each covered deg² along the track, and each star's own cell over that.

    Cells that an edge or a hole has thinned, or a cluster has filled, do not count.
    """
    area = np.cos(np.radians(stars.phi2))
    size = 0.5
    for _ in range(5):
        column, row = (((x - x.min()) // size).astype(np.intp) for x in (stars.phi1, miss))
        grid = np.zeros((column.max() + 1, row.max() + 1))
        np.add.at(grid, (column, row), 1 / area)
        if np.quantile(grid[grid > 0], 0.7) > _CELL_STARS:
            break
        size *= 1.3
    reach, levels = int(_WINDOW / size), np.ones(len(grid))
    for k in np.unique(column):
        cells = grid[max(k - reach, 0) : k + reach + 1]
        usual = np.quantile(cells[cells > 0], 0.7, method="nearest")
        levels[k] = cells[(cells > 0.55 * usual) & (cells < 1.6 * usual)].mean()
    return levels[column] / size**2, grid[column, row] / levels[column]


def _evening(stars: Ribbon, field: np.ndarray, columns: list[int]) -> np.ndarray:
    """The chance that each star is trained on, which is least for the commonest kinds.

    The flows then learn the giants and the blue stars as well as the faint red ones.
    """
    crowd = np.ones(len(stars))
    if columns[:2] == [0, 1]:
        at = np.array([np.clip(stars.g, 8, 23) - 8, np.clip(stars.colour, -1, 4) + 1]) / [
            [0.25],
            [0.1],
        ]
        counts = np.histogram2d(
            at[0, field], at[1, field], [np.arange(62) - 0.5, np.arange(52) - 0.5]
        )[0]
        crowd += map_coordinates(gaussian_filter(counts, 2.5, mode="nearest"), at, order=1)
    most = crowd.max()
    for _ in range(40):
        chance = most / (most + crowd)
        most *= min(_TRAINING_STARS / chance[field].sum(), 1.5)
    return chance


def _densities(
    features: tuple[np.ndarray, ...],
    chance: np.ndarray,
    field: np.ndarray,
    wanted: np.ndarray,
    rng: np.random.Generator,
    *,
    threads: int,
    effort: float,
) -> np.ndarray:
    """(2, wanted): the densities of proper motion and of the traits."""
    trained = field & (rng.random(len(field)) < chance)
    rows = trained | wanted
    position, pm, traits, errors, conditions = (values[rows] for values in features)
    background = fit_background(
        position,
        pm,
        traits,
        np.maximum(errors, 1e-4) if errors.any() else None,
        trained[rows],
        seed=int(rng.integers(2**32)),
        threads=threads,
        effort=effort,
        conditions=conditions,
    )
    bins = (features[0][:, 0] + 180).astype(np.intp)
    kept, seen = (
        gaussian_filter1d(np.bincount(bins[field], w[field], len(BINS)), _WINDOW) + 1e-9
        for w in (chance, np.ones(len(chance)))
    )
    of_traits = np.exp(background.log_traits) * (kept / seen)[bins[rows]] / chance[rows]
    # A flow is far too thin in its tails, where a stray field star would pass for a member.
    spread2 = np.quantile(np.hypot(*pm[trained[rows]].T), 0.7) ** 2 + 4 * errors**2
    broad = 1 / (np.pi * spread2 * (1 + (pm**2).sum(axis=1) / spread2) ** 2)
    # So would one whose errors are as large as the field's spread: too few are there to learn from.
    tail = _TAIL + (4 * errors**2 / spread2) ** 2
    return np.array([np.exp(background.log_pm) + tail * broad, of_traits])[:, wanted[rows]]
