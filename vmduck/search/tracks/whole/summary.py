"""The numbers that describe a fitted stream, with their uncertainties."""

import numpy as np

from vmduck.extinction import COLOUR_EXCESS
from vmduck.geometry import to_radec
from vmduck.search.tracks.model.density import smoothed
from vmduck.search.tracks.model.stars import ALONG, BINS, FramedStars
from vmduck.search.tracks.model.stream import Stream, StreamFit

# A clump fits within so many widths of track, held between two sizes in degrees. The rest of its
# fit has no more evidence than chance stars give, or than the clump's own outskirts.
_CLUMP_WIDTHS, _CLUMP_SIZES = 4.0, (0.8, 1.6)
_BY_CHANCE, _OUTSKIRTS = 15.0, 0.2  # ln L, and a share of it
_CORE_OR_COCOON = 0.06  # of the width: the doubt over which of them holds the stars in the wings
_IN_THE_MIDDLE = ("ra", "dec", "pmra", "pmdec", "pmra_uncertainty", "pmdec_uncertainty")

Values = dict[str, np.ndarray | float | bool]


def describe(fit: StreamFit) -> tuple[Values, Values, Values]:
    """The stream, its members, and points along its track."""
    stream, p = fit.stream, fit.p
    stars = fit.members.seen_from(stream.frame)
    # The ends of a fit lie on whole degrees, so its members say where they are.
    low, high = np.quantile(stars.phi1, [0.005, 0.995], weights=p, method="inverted_cdf")
    half = max((high - low) / 2, 0.05)
    phi1 = (low + high) / 2 + np.linspace(-half, half, 2 * max(round(half), 1) + 1)
    points, middle = _points(fit, stars, phi1), len(phi1) // 2
    steps = np.linalg.norm(np.diff(stream.directions(phi1), axis=0), axis=1)

    offset = ALONG.place(phi1[middle]).of(stream.distance_offset.mean)
    ends = _offset_errors(stream, phi1[[0]], phi1[-1])[0]
    no_parallax = np.nan if np.isnan(stars.parallax).all() else 1.0
    no_distance = no_parallax if np.isnan(stars.g + stars.colour).all() else 1.0
    for name in ("distance_offset", "distance_offset_uncertainty"):
        points[name] *= no_distance
    width = float(
        np.average(stars.at.of(stream.profile.widths / stream.profile.stretch), weights=p)
    )
    whole: Values = {
        **{name: points[name][middle] for name in _IN_THE_MIDDLE},
        "n_stars": p.sum(),
        "length": float(np.degrees(steps.sum())),
        "width": width,
        # A doubtful member tells less than its probability would suggest.
        "width_uncertainty": width * np.hypot((2 * (p**3).sum() + 1) ** -0.5, _CORE_OR_COCOON),
        "pm_dispersion": float(np.sqrt(np.mean(np.square(stream.motion.dispersion_masyr)))),
        "parallax": stream.parallax.at(offset) * no_parallax,
        "parallax_uncertainty": np.sqrt(stream.parallax.variance) * no_parallax,
        "distance_gradient": np.diff(points["distance_offset"][[0, -1]])[0] / (2 * half),
        "distance_gradient_uncertainty": ends / (2 * half) * no_distance,
        "is_clump": is_clump(stars.phi1, p, width),
    }
    members: Values = {
        **dict(zip(("ra", "dec"), to_radec(stars.direction), strict=True)),
        "source_id": stars.source_id,
        "probability": p,
        "pmra": (stars.pm + stars.pm_shift)[:, 0],
        "pmdec": (stars.pm + stars.pm_shift)[:, 1],
        "phi1": stars.phi1,
        "phi2": stars.phi2,
        "g_mag": stars.g,
        "colour": stars.colour + COLOUR_EXCESS * stars.ebv,
    }
    return whole, members, {**points, "point": np.arange(len(phi1))}


def is_clump(phi1: np.ndarray, p: np.ndarray, width: float) -> bool:
    """A fit through a cluster gathers chance stars too, so stars count by their part of ln L."""
    order = np.argsort(phi1)
    phi1, p = phi1[order], np.minimum(p[order], 0.99)
    evidence = np.r_[0, np.cumsum(-np.log1p(-p) - p)]
    ends = np.searchsorted(phi1, phi1 + np.clip(_CLUMP_WIDTHS * width, *_CLUMP_SIZES))
    rest = evidence[-1] - (evidence[ends] - evidence[:-1]).max()
    return bool(rest < max(min(_BY_CHANCE, evidence[-1] / 3), _OUTSKIRTS * evidence[-1]))


def _points(fit: StreamFit, stars: FramedStars, phi1: np.ndarray) -> dict[str, np.ndarray]:
    stream, at = fit.stream, ALONG.place(phi1)
    path, middle = at.of(stream.profile.path.mean), phi1[len(phi1) // 2]
    along, across = (np.sqrt(at.of(curve.variance)) for curve in stream.motion.mean)
    errors = np.hypot(
        stream.frame.unrotate_pm(phi1, path, along, 0 * along),
        stream.frame.unrotate_pm(phi1, path, 0 * across, across),
    )
    start, end = stream.ends
    within = (start < BINS) & (end > BINS)
    counted = np.bincount(stars.bin, fit.p, len(BINS))
    density, error = smoothed(counted, fit.exposure, within)
    offset = stream.distance_offset.mean
    return {
        **dict(zip(("ra", "dec", "pmra", "pmdec"), stream.points(phi1), strict=True)),
        "phi1": phi1,
        "path": path,
        "local_width": at.of(stream.profile.widths / stream.profile.stretch),
        "density": np.interp(phi1, BINS[within], density[within]),
        "distance_offset": at.of(offset) - ALONG.place(middle).of(offset),
        "path_uncertainty": np.sqrt(at.of(stream.profile.path.variance)),
        "pmra_uncertainty": errors[0],
        "pmdec_uncertainty": errors[1],
        "density_uncertainty": np.interp(phi1, BINS[within], error[within]),
        "distance_offset_uncertainty": _offset_errors(stream, phi1, middle),
    }


def _offset_errors(stream: Stream, phi1: np.ndarray, origin: float) -> np.ndarray:
    """The errors of the distance modulus at `phi1`, less that at `origin`."""
    covariance = stream.distance_offset.covariance()
    unit = np.eye(ALONG.size)
    change = ALONG.place(phi1).of(unit) - ALONG.place([origin]).of(unit)
    return np.sqrt(np.maximum((change * (covariance @ change)).sum(axis=0), 0))
