"""Divide the searched sky into tiles, so that the search for candidates takes each star once.

The searched sky is the union of the fiducial discs. As few patches as can hold all its stars get a
tile: the part of that sky which is nearer to their centre than to any other such patch's.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vmduck.catalogs.cells import HALF_DIAGONAL, N_CELLS, cell_directions, decode_cells
from vmduck.catalogs.centres import Centres
from vmduck.geometry import unit_vectors
from vmduck.warehouse.workspace import Manifest

MARGIN_DEG = 1.5  # beyond its border, whose stars a tile's background and pieces see too
_TILE = "tile"  # in a patch of the manifest: the patches that shape its tile, or None
_WIDEST = 1.5  # fiducial radii from the patch's centre, with the margin
_MOST_NODES = 50  # of the search for the fewest tiles. A time limit would not be reproducible.


@dataclass(frozen=True)
class Tile:
    """Places are ICRS unit vectors. `sql/candidates/_tile_stars.sql` draws the same borders."""

    centre: np.ndarray  # (3,) of its patch
    centres: np.ndarray  # (n, 3) its own and its neighbours'
    discs: np.ndarray  # (m, 3) of the fiducial discs that reach it
    disc_radius_deg: float

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Tile":
        """From the settings of a patch."""
        centres = np.array(values["tile.centres"])
        discs, radius = np.array(values["tile.discs"]), values["fiducial.radius"]
        return cls(centres[values["tile.place"] - 1], centres, discs, radius)

    def holds(self, places: np.ndarray) -> np.ndarray:
        """Whether each of (..., 3) lies in it or in its margin."""
        nearest = _degrees(places, self.centres).min(axis=-1)
        searched = _degrees(places, self.discs).min(axis=-1) < self.disc_radius_deg
        return searched & (_degrees(places, self.centre) < nearest + 2 * MARGIN_DEG)


def tiled(patches: Centres) -> Centres:
    """Those with a tile. Up to version 0.2, every patch was searched for candidates."""
    return {name: patch for name, patch in patches.items() if patch.get(_TILE, True)}


def tile_ids(patches: Centres) -> list[int]:
    return [patch["id"] for patch in tiled(patches).values()]


def tile_at(patches: Centres, names: Collection[str]) -> dict[str, str]:
    """For some patches, the one whose tile holds their centre."""
    tiles = tiled(patches)
    if not tiles:
        return {}
    nearest = _degrees(_directions({n: patches[n] for n in names}), _directions(tiles)).argmin(-1)
    return {name: list(tiles)[k] for name, k in zip(names, nearest, strict=True)}


def tile_values(patches: Centres, name: str) -> dict[str, Any]:
    """What the steps of a patch read as `tile.*`. Its `place` among the `centres` counts from 1."""
    tile = patches[name].get(_TILE) or {"centres": [], "discs": []}
    values = {
        f"tile.{key}": _directions({n: patches[n] for n in tile[key]}).tolist() for key in tile
    }
    place = tile["centres"].index(name) + 1 if tile["centres"] else 0
    return values | {"tile.place": place, "tile.margin": MARGIN_DEG, "tiled": place > 0}


def choose_tiles(
    manifest: Manifest, earlier: Centres, disc_radius_deg: float, patch_radius_deg: float
) -> None:
    """Give some of `manifest.patches` a tile. Those that had one `earlier` keep one."""
    names, centres = list(manifest.patches), _directions(manifest.patches)
    occupied = np.zeros(N_CELLS, dtype=bool)
    for part in manifest.sources.get("stars", []):
        occupied |= decode_cells(part.meta["cells"])
    reach = min(patch_radius_deg, _WIDEST * disc_radius_deg) - MARGIN_DEG
    distances = _degrees(cell_directions()[occupied].astype("f4"), centres.astype("f4"))
    touching = distances < disc_radius_deg + HALF_DIAGONAL
    holding = (distances < reach)[touching.any(axis=1)]
    chosen = np.array([bool(earlier.get(name, {}).get(_TILE)) for name in names])
    # Stars that no patch holds well inside stay with the discs that they lie in.
    chosen |= touching[touching.any(axis=1)][~holding.any(axis=1)].any(axis=0)
    chosen |= _fewest(holding[holding.any(axis=1) & ~holding[:, chosen].any(axis=1)])
    for k, name in enumerate(names):
        tile = _shaping(k, chosen, centres, disc_radius_deg, patch_radius_deg) if chosen[k] else {}
        tile = {key: sorted(names[i] for i in own) for key, own in tile.items()}
        manifest.patches[name] = manifest.patches[name] | {_TILE: tile or None}


def _fewest(holding: np.ndarray) -> np.ndarray:
    """Few columns of (cells, patches) that leave no row without a True."""
    if not len(holding):
        return np.zeros(holding.shape[1], dtype=bool)
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import csr_array

    ones = np.ones(holding.shape[1])
    covered = LinearConstraint(csr_array(np.unique(holding, axis=0), dtype=float), lb=1)
    options = {"node_limit": _MOST_NODES, "mip_rel_gap": 0.1}
    found = milp(ones, constraints=covered, integrality=ones, bounds=(0, 1), options=options).x
    return ones > 0 if found is None else found > 0.5


def _shaping(
    own: int, chosen: np.ndarray, centres: np.ndarray, disc_deg: float, patch_deg: float
) -> dict[str, Any]:
    """Only the tiles and discs that touch a tile, so that a change further off leaves it fresh."""
    cells, slack = cell_directions(), 2 * HALF_DIAGONAL
    cells = cells[cells @ centres[own] > np.cos(np.radians(patch_deg + HALF_DIAGONAL))]
    distances = _degrees(cells, centres)
    beyond = distances - distances[:, chosen].min(axis=1, keepdims=True)
    inside = beyond[:, own] < 2 * MARGIN_DEG + slack
    return {
        "centres": np.flatnonzero(chosen & (beyond[inside] < slack).any(axis=0)),
        "discs": np.flatnonzero((distances[inside] < disc_deg + HALF_DIAGONAL).any(axis=0)),
    }


def _directions(patches: Centres) -> np.ndarray:
    return unit_vectors(*np.reshape([(p["ra"], p["dec"]) for p in patches.values()], (-1, 2)).T)


def _degrees(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.degrees(np.arccos(np.clip(places @ others.T, -1, 1)))
