"""Linking protostreams of different patches into streams (Via Machinae 2.0, section 3.5)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vmduck.errors import VmduckError
from vmduck.geometry import unit_vectors


class LineStars(NamedTuple):
    """A protocluster's line stars, each repeated once for every ROI that holds it."""

    source_id: np.ndarray
    ra: np.ndarray
    dec: np.ndarray


def connected_groups(n: int, pairs_a: ArrayLike, pairs_b: ArrayLike) -> np.ndarray:
    """(n,) single-linkage labels, numbered in order of first appearance."""
    a, b = np.asarray(pairs_a, dtype=np.intp), np.asarray(pairs_b, dtype=np.intp)
    graph = sparse.coo_array((np.ones(len(a)), (a, b)), shape=(n, n))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def compare_lines(
    a: LineStars, b: LineStars, *, min_overlap_deg: float, min_shared: float
) -> tuple[float, float] | None:
    """(d_theta, d_rho) of line `a` minus line `b` in degrees, or None if they are not comparable.

    The common frame is centred on the mean position, with x along the stars and eastwards. The
    lines are comparable if they overlap by `min_overlap_deg` in x, and there more than
    `min_shared` of the stars of either belong to the other. Theta and rho come from orthogonal
    least-squares fits to all the stars of each line.
    """
    comparable, d_theta, d_rho, _ = _compare(
        *_distinct(a), *_distinct(b), float(min_overlap_deg), float(min_shared)
    )
    return (d_theta, d_rho) if comparable else None


def link_protostreams(
    protoclusters: Sequence[LineStars],
    protostream_of: ArrayLike,
    patch_of: ArrayLike,
    *,
    min_overlap_deg: float,
    min_shared: float,
    max_dtheta: float,
    max_drho: float,
) -> np.ndarray:
    """A stream label for each protostream.

    `protostream_of` (numbered from 0) and `patch_of` have an entry for each protocluster.
    Protostreams of different patches link if d_theta and d_rho, averaged over their comparable
    pairs of protoclusters, are smaller in size than `max_dtheta` and `max_drho`.
    """
    protostream, patch = np.asarray(protostream_of, dtype=np.intp), np.asarray(patch_of)
    if not len(protoclusters) == len(protostream) == len(patch):
        raise VmduckError("Linking needs one protostream and one patch for each protocluster.")
    if len(protoclusters) == 0:
        return np.empty(0, dtype=np.int64)

    lines = [_distinct(stars) for stars in protoclusters]
    first, second = _pairs_sharing_stars([ids for ids, _, _ in lines])
    wanted = (protostream[first] < protostream[second]) & (patch[first] != patch[second])
    differences = defaultdict(list)
    poles: dict[tuple[int, int], np.ndarray] = {}
    for a, b in zip(first[wanted].tolist(), second[wanted].tolist(), strict=True):
        comparable, d_theta, d_rho, pole = _compare(
            *lines[a], *lines[b], float(min_overlap_deg), float(min_shared)
        )
        if comparable:
            # A frame turned by 180 degrees keeps d_theta and negates d_rho, so every pair takes
            # the direction of the first.
            link = protostream[a], protostream[b]
            turned = pole @ poles.setdefault(link, pole) < 0
            differences[link].append((d_theta, -d_rho if turned else d_rho))

    links = [
        link
        for link, pairs in differences.items()
        if np.all(np.abs(np.mean(pairs, axis=0)) < (max_dtheta, max_drho))
    ]
    return connected_groups(protostream.max() + 1, [a for a, _ in links], [b for _, b in links])


def _distinct(stars: LineStars) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sorted distinct ids (n,), their repeats (n,) and their unit vectors (n, 3)."""
    source_id = np.asarray(stars.source_id, dtype=np.int64)
    ids, rows, repeats = np.unique(source_id, return_index=True, return_counts=True)
    vectors = unit_vectors(np.asarray(stars.ra)[rows], np.asarray(stars.dec)[rows])
    return ids, repeats.astype(np.float64), vectors


def _pairs_sharing_stars(ids: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Every ordered pair of lines with a star in common, sorted."""
    stars, star = np.unique(np.concatenate(ids), return_inverse=True)
    line = np.repeat(np.arange(len(ids)), [len(members) for members in ids])
    holds = sparse.csr_array((np.ones(len(star)), (line, star)), shape=(len(ids), len(stars)))
    return (holds @ holds.T).sorted_indices().nonzero()


@njit(cache=True, nogil=True)
def _fit_line(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """Orthogonal least squares: theta within ±pi/2, and rho = x sin(theta) - y cos(theta)."""
    total = sx = sy = sxx = syy = sxy = 0.0
    for k in range(len(x)):
        total += weight[k]
        sx += weight[k] * x[k]
        sy += weight[k] * y[k]
        sxx += weight[k] * x[k] * x[k]
        syy += weight[k] * y[k] * y[k]
        sxy += weight[k] * x[k] * y[k]
    theta = np.arctan2(2 * (sxy - sx * sy / total), sxx - syy - (sx * sx - sy * sy) / total) / 2
    return theta, (sx * np.sin(theta) - sy * np.cos(theta)) / total


@njit(cache=True, nogil=True)
def _common_frame(
    vectors: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Longitude x and latitude y in degrees, about the mean and along the stars; and the pole."""
    mean = weight @ vectors
    centre, ra = mean / np.sqrt(mean @ mean), np.arctan2(mean[1], mean[0])
    east = np.array([-np.sin(ra), np.cos(ra), 0.0])
    north = np.cross(centre, east)
    angle, _ = _fit_line(vectors @ east, vectors @ north, weight)
    along = np.cos(angle) * east + np.sin(angle) * north
    pole = np.cos(angle) * north - np.sin(angle) * east
    x = np.degrees(np.arctan2(vectors @ along, vectors @ centre))
    return x, np.degrees(np.arcsin(vectors @ pole)), pole


@njit(cache=True, nogil=True)
def _shared_fraction(
    ids: np.ndarray, weight: np.ndarray, x: np.ndarray, others: np.ndarray, low: float, high: float
) -> float:
    """The share of a line's stars with low <= x <= high whose id is in `others`; both sorted."""
    shared = total = 0.0
    other = 0
    for k in range(len(ids)):
        if low <= x[k] <= high:
            while other < len(others) - 1 and others[other] < ids[k]:
                other += 1
            total += weight[k]
            shared += weight[k] * (others[other] == ids[k])
    return shared / total if total > 0 else 0.0


@njit(cache=True, nogil=True)
def _compare(
    ids_a: np.ndarray,
    weight_a: np.ndarray,
    vectors_a: np.ndarray,
    ids_b: np.ndarray,
    weight_b: np.ndarray,
    vectors_b: np.ndarray,
    min_overlap: float,
    min_shared: float,
) -> tuple[bool, float, float, np.ndarray]:
    """Whether two lines are comparable, d_theta, d_rho, and the pole of their frame."""
    n = len(ids_a)
    if n < 2 or len(ids_b) < 2:
        return False, 0.0, 0.0, np.zeros(3)
    x, y, pole = _common_frame(
        np.concatenate((vectors_a, vectors_b)), np.concatenate((weight_a, weight_b))
    )
    low, high = max(x[:n].min(), x[n:].min()), min(x[:n].max(), x[n:].max())
    shared = max(
        _shared_fraction(ids_a, weight_a, x[:n], ids_b, low, high),
        _shared_fraction(ids_b, weight_b, x[n:], ids_a, low, high),
    )
    theta_a, rho_a = _fit_line(x[:n], y[:n], weight_a)
    theta_b, rho_b = _fit_line(x[n:], y[n:], weight_b)
    d_theta = np.degrees(theta_a - theta_b)
    if abs(d_theta) > 90:  # (theta + 180, -rho) is the same line
        d_theta, rho_b = d_theta - np.copysign(180.0, d_theta), -rho_b
    return high - low >= min_overlap and shared > min_shared, d_theta, rho_a - rho_b, pole
