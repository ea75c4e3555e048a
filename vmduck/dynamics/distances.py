"""A stream's distance without any potential, and whether it moves along itself.

Each result is a value in the middle of the track and its error, or two NaNs.
"""

from itertools import combinations

import numpy as np

from vmduck.dynamics.frames import sun_velocity
from vmduck.dynamics.members import Members, Outline
from vmduck.geometry import KM_S

Measure = tuple[float, float]
UNKNOWN = (np.nan, np.nan)

_TILT = np.radians(2.0)  # between a stream and its stars' motion (Sanders & Binney 2013)
_BRANCH = (0.05, 0.45, 0.55, 0.12)  # BP-RP of the level part of the blue branch; its M_G; an error
_TURN_OFF = (3.9, 0.35)  # M_G of an old population's bluest dwarfs, and its error
_SIGMAS = 3.0


def sideways(distance: float | np.ndarray, width: float) -> float | np.ndarray:
    """How fast members may move across their track, in km/s. A wide stream is less like an orbit,
    and the Large Magellanic Cloud pulls the outer halo by tens of km/s (Erkal et al. 2019)."""
    return 4 + 1.0 * distance + 10 * width


def from_parallax(parallax: Measure) -> Measure:
    """In kpc. A parallax under twice its error gives none."""
    value, error = parallax
    return (1 / value, error / value**2) if value > 2 * error else UNKNOWN


def motion_parallax(track: Outline) -> Measure:
    """The parallax at which the proper motion, less the Sun's, has no part across the track."""
    (along, across), (sun_along, sun_across), error = _resolved(track)
    weights = error**-2 / (error**-2).sum()
    lever = max(weights @ sun_across**2, 1e-6)
    parallax = -(weights @ (across * sun_across)) / lever
    speed = np.abs(weights @ (along + parallax * sun_along))
    tilt = np.hypot(_TILT, np.median(track.slope[1]))
    drift = max(parallax, 0.01) * sideways(1 / max(parallax, 0.01), track.width) / KM_S
    return float(parallax), float(
        np.sqrt((1 / (error**-2).sum() + (tilt * speed) ** 2 + drift**2) / lever)
    )


def combined(*parallaxes: Measure) -> Measure:
    """Their weighted mean. Its error grows if they disagree."""
    values, errors = np.array(parallaxes).T
    mean = np.average(values, weights=errors**-2)
    chi2 = np.square((values - mean) / errors).sum() / max(len(values) - 1, 1)
    return float(mean), float(np.sqrt(max(chi2, 1) / (errors**-2).sum()))


def motion_angle(track: Outline) -> Measure:
    """Degrees from the track to its stars' motion at their parallax, from 0 to 90.

    The distance from the motion would make it zero, so the parallax alone sets the Sun's part.
    """
    (along, across), (sun_along, sun_across), error = _resolved(track)
    weights, (parallax, doubt) = error**-2 / (error**-2).sum(), track.mean_parallax()
    parallax = max(parallax, 0.005)
    forward, aside = (
        weights @ (along + parallax * sun_along),
        weights @ (across + parallax * sun_across),
    )
    speed, angle = np.hypot(forward, aside), np.arctan2(abs(aside), abs(forward))
    turn = (forward * (weights @ sun_across) - aside * (weights @ sun_along)) / speed**2
    variance = (
        1 / (error**-2).sum() / speed**2 + (turn * doubt) ** 2 + np.median(track.slope[1]) ** 2
    )
    return float(np.degrees(angle)), float(min(np.degrees(np.sqrt(variance)), 90))


def _resolved(track: Outline) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along and across the track: the motion, and the Sun's at 1 mas in the middle. Then errors."""
    turn = np.exp(-1j * np.arctan2(track.slope[0], np.cos(np.radians(track.phi2[0]))))
    _, sun1, sun2 = sun_velocity(track.frame, track.phi1, track.phi2[0]) / KM_S
    nearer = 10 ** (-0.2 * np.nan_to_num(track.gradient[0]) * (track.phi1 - track.middle))
    motion, sun = (track.pm1[0] + 1j * track.pm2[0]) * turn, (sun1 + 1j * sun2) * turn * nearer
    error = np.hypot(track.pm2[1], 0.03)
    return np.array([motion.real, motion.imag]), np.array([sun.real, sun.imag]), error


def from_horizontal_branch(stars: Members) -> Measure:
    """From two or more likely blue members at one level, the brightest such group."""
    blue, red, absolute, error = _BRANCH
    own = (stars.colour > blue) & (stars.colour < red) & (stars.p > 0.5)
    g = np.sort(_level(stars)[own & np.isfinite(stars.g)])
    near = np.abs(g[:, None] - g) < 0.25
    if near.sum(axis=1).max(initial=0) < 2:
        return UNKNOWN
    group = g[near[np.argmax(near.sum(axis=1) >= max(near.sum(axis=1).max() / 2, 2))]]
    return _from_modulus(group.mean() - absolute, np.hypot(error, 0.15 / np.sqrt(len(group))))


def from_turn_off(stars: Members) -> Measure:
    """From the bluest part of the sequence, if the members reach well beyond it."""
    own = (stars.colour > 0.45) & (stars.colour < 1.1) & (stars.p > 0.3) & np.isfinite(stars.g)
    g, colour, p = _level(stars)[own], stars.colour[own], stars.p[own]
    if p.sum() < 15:
        return UNKNOWN
    levels = np.arange(g.min(), g.max(), 0.05)
    kernel = p * np.exp(-0.5 * ((levels[:, None] - g) / 0.3) ** 2)
    # The prior is red, so that a stray blue star cannot make a turn-off.
    ridge = (kernel @ colour + 0.3 * np.quantile(colour, 0.8)) / (kernel.sum(axis=1) + 0.3)
    if not len(ridge):
        return UNKNOWN
    bluest = levels[ridge.argmin()]
    fainter = g > bluest + 0.7
    if p[fainter].sum() < 6 or np.median(colour[fainter]) < ridge.min() + 0.04 or ridge.min() > 0.8:
        return UNKNOWN
    return _from_modulus(bluest - _TURN_OFF[0], _TURN_OFF[1])


def disagreements(distances: dict[str, Measure]) -> str | None:
    """The pairs that differ by over three of their errors, in words."""
    pairs = [
        f"{a} {x:.1f} and {b} {y:.1f} kpc"
        for (a, (x, dx)), (b, (y, dy)) in combinations(distances.items(), 2)
        if abs(1 / x - 1 / y) > _SIGMAS * np.hypot(dx / x**2, dy / y**2)
    ]
    return "; ".join(pairs) or None


def _level(stars: Members) -> np.ndarray:
    """G, as if every star were as far as the middle is."""
    return stars.g - np.nan_to_num(stars.gradient[0]) * (stars.phi[0] - stars.ends.mean())


def _from_modulus(modulus: float, error: float) -> Measure:
    distance = float(10 ** (modulus / 5 - 2))
    return distance, float(0.2 * np.log(10) * error * distance)
