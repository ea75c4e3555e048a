"""Cover a footprint of any shape with few discs. Places are unit vectors, and radii degrees."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

# New discs hold their stars within this share of their radius. Neighbours then overlap by 0.4
# radii or more, which is enough to link the two pieces of a stream.
_CLAIMED = 0.8
# A place within this share is inside, although its stars lie a little to each side of it.
_REACHED = 0.95
_FITTED = 1.02  # an island within this share, such as a cone as wide as a disc, gets only one
_WORTH_A_DISC = 0.1  # of the fewest stars that can be searched: what a disc must add to the others
_TRIED_CENTRES = 300
_ROUNDS = 12
_MOST_REBALANCED = 30  # discs in a group; beyond this, saving one is not worth the time


def cover(
    places: np.ndarray, counts: np.ndarray, kept: np.ndarray, radius: float, fewest: int
) -> np.ndarray:
    """The centres to add to `kept`, so that the discs hold all but stray stars.

    `counts` gives the stars at each place. Strays have under `fewest` stars within a radius.
    """
    gap = _distances(places, kept)
    fitted, around = (_stars_near(places, counts, kept, r * radius) for r in (_FITTED, 1.3))
    on_islands = kept[around - fitted < _WORTH_A_DISC * fewest]
    gap[_distances(places, on_islands) <= _FITTED * radius] = 0
    wanted = gap > _REACHED * radius
    wanted[wanted] = _crowded(places[wanted], counts[wanted], radius, fewest)
    # Taking in the rims of the kept discs makes the new ones overlap them.
    rim = (gap > _CLAIMED * radius) & (_distances(places, places[wanted]) < 0.3 * radius)
    targets = places[wanted | rim]
    added = [centre for group in _groups(targets, radius) for centre in _discs(group, radius)]
    centres = _needed(np.reshape(added, (-1, 3)), places, counts, gap, radius, fewest)
    if len(centres) or len(kept):
        return centres
    fullest = places[_stars_near(places, counts, places, radius).argmax()]
    return middle(places[_distances(places, fullest[None]) < radius])[None]


def _chord(angle: float) -> float:
    return 2 * np.sin(np.radians(angle) / 2)


def _distances(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each place to the nearest of the others."""
    if not len(others):
        return np.full(len(places), 180.0)
    return np.degrees(2 * np.arcsin(np.minimum(KDTree(others).query(places)[0] / 2, 1)))


def _stars_near(
    places: np.ndarray, counts: np.ndarray, centres: np.ndarray, radius: float
) -> np.ndarray:
    tree = KDTree(places)
    return np.array([counts[tree.query_ball_point(c, _chord(radius))].sum() for c in centres])


def _crowded(places: np.ndarray, counts: np.ndarray, radius: float, fewest: int) -> np.ndarray:
    crowded = counts >= fewest
    crowded[~crowded] = _stars_near(places, counts, places[~crowded], radius) >= fewest
    return crowded


def _groups(places: np.ndarray, radius: float) -> list[np.ndarray]:
    """Islands of places. Those that one disc could share are one group."""
    if not len(places):
        return []
    _, first, block = np.unique(
        np.floor(places / _chord(radius / 4)), axis=0, return_index=True, return_inverse=True
    )
    tree = KDTree(places[first])
    links = tree.sparse_distance_matrix(tree, _chord(radius), output_type="coo_matrix")
    count, labels = connected_components(links, directed=False)
    return [places[labels[block.ravel()] == label] for label in range(count)]


def _discs(places: np.ndarray, radius: float) -> np.ndarray:
    alone = middle(places)[None]
    if _distances(places, alone).max() <= _FITTED * radius:  # it has no neighbour to overlap
        return alone
    claimed = _CLAIMED * radius
    centres = _balanced(places, _swept(places, claimed))
    while 2 < len(centres) <= _MOST_REBALANCED:
        shares = np.bincount(KDTree(centres).query(places)[1], minlength=len(centres))
        fewer = _balanced(places, np.delete(centres, shares.argmin(), axis=0))
        if _distances(places, fewer).max() > claimed:
            break
        centres = fewer
    return centres


def _swept(places: np.ndarray, radius: float) -> np.ndarray:
    """Work inwards from one end, so that no scraps are left between the discs."""
    end = places[(places @ places.sum(axis=0)).argmin()]
    left, near = places[np.argsort(-places @ end, kind="stable")], np.cos(np.radians(radius))
    centres = []
    while len(left):
        around = left[left @ left[0] >= np.cos(np.radians(2 * radius))]
        # Midpoints reach the centres that lie off the footprint, as in a bend or a ring.
        tried = around[:: len(around) // _TRIED_CENTRES + 1]
        tried = np.vstack([tried[tried @ left[0] >= near], _unit(tried + left[0])])
        centres.append(tried[(tried @ around.T >= near).sum(axis=1).argmax()])
        left = left[1:][left[1:] @ centres[-1] < near]
    return np.array(centres)


def _balanced(places: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Move each centre to the middle of the places that are nearest to it."""
    for _ in range(_ROUNDS if len(centres) <= _MOST_REBALANCED else 1):
        nearest = KDTree(centres).query(places)[1]
        centres = np.array([middle(places[nearest == index]) for index in np.unique(nearest)])
    return centres


def middle(places: np.ndarray) -> np.ndarray:
    """Nearly the centre of the smallest circle around them (Bădoiu & Clarkson 2003)."""
    centre = places[0]
    for step in range(2, 200):
        centre = centre + (places[(places @ centre).argmin()] - centre) / step
    return _unit(centre) if centre.any() else places[0]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _needed(
    centres: np.ndarray,
    places: np.ndarray,
    counts: np.ndarray,
    gap: np.ndarray,
    radius: float,
    fewest: int,
) -> np.ndarray:
    """Drop each disc that adds only a handful of stars to the others."""
    tree = KDTree(places)
    held = [tree.query_ball_point(centre, _chord(_REACHED * radius)) for centre in centres]
    discs = (gap <= _REACHED * radius).astype(int)
    for own in held:
        discs[own] += 1
    keep = np.ones(len(centres), dtype=bool)
    for index in np.argsort([counts[own].sum() for own in held], kind="stable"):
        own = held[index]
        if counts[own] @ (discs[own] == 1) < _WORTH_A_DISC * fewest:
            keep[index] = False
            discs[own] -= 1
    return centres[keep]
