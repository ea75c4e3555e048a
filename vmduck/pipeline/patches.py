"""Choose the patches to search: the user's, the paper's, or enough to cover the stars."""

from typing import Any

import numpy as np

from vmduck.catalogs.cells import CELL_SQL, N_CELLS, cell_directions, cells_within
from vmduck.catalogs.centres import Centres, own_patches, paper_patches
from vmduck.errors import VmduckError
from vmduck.geometry import to_radec, unit_vectors
from vmduck.pipeline.graph import search_graph
from vmduck.pipeline.limits import scale_limits
from vmduck.pipeline.tiles import choose_tiles
from vmduck.settings.file import flatten
from vmduck.settings.sections import Settings
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.workspace import Manifest, Workspace

INHERITED = "patches_inherited"  # in `meta`: the patches are another workspace's, and stay

_HELD = "patches_held"  # in `meta`: the patches and their limits stay while these settings do
_AUTOMATIC = "automatic_patches"  # in `meta`: the last choice made from the data, and its basis
_FEWEST_STARS = 300  # in a disc; fewer can be neither scored nor fitted
_LISTED = 12

# The mean place of the stars in each cell of a grid whose cells have about equal areas.
_PLACES = """
    SELECT count(*) AS n, avg(ra) AS ra, avg(dec) AS dec FROM stars
    GROUP BY
        floor(dec / $size),
        floor(ra * cos(radians((floor(dec / $size) + 0.5) * $size)) / $size)
    ORDER BY round(avg(dec), 6), round(avg(ra), 6)
"""


def choose_patches(
    workspace: Workspace, manifest: Manifest, settings: Settings, reporter: Reporter
) -> None:
    """Set `manifest.patches`, each with any limits that are scaled for it, and any tile."""
    earlier = dict(manifest.patches)
    if not manifest.meta.get(INHERITED) and manifest.meta.get(_HELD) != _choosing(settings):
        _place_patches(workspace, manifest, settings, reporter)
    choose_tiles(manifest, earlier, settings.fiducial.radius, settings.patch.radius)


def _place_patches(
    workspace: Workspace, manifest: Manifest, settings: Settings, reporter: Reporter
) -> None:
    manifest.meta.pop(_HELD, None)
    if manifest.meta.pop("patches_chosen_for", None):  # how earlier releases marked their choice
        radius = settings.fiducial.radius
        manifest.meta[_AUTOMATIC] = {"radius": radius, "patches": manifest.patches}
    if settings.patch.centres:
        chosen = own_patches([*settings.patch.centres, *settings.patch.added])
    else:
        if settings.patch.layout == "paper":
            chosen = _paper_with_stars(workspace, settings, reporter)
        else:
            chosen = _automatic(workspace, manifest, settings, reporter)
        chosen = chosen | own_patches(settings.patch.added)
    manifest.patches = {name: dict(patch) for name, patch in chosen.items()}
    scale_limits(Snapshot(workspace, search_graph()), manifest, settings)


def hold_patches(workspace: Workspace, settings: Settings) -> None:
    """Let no new stars move the patches or rescale their limits. The caller holds the lock."""
    manifest = workspace.manifest()
    manifest.meta[_HELD] = _choosing(settings)
    workspace.save_manifest(manifest)


def _choosing(settings: Settings) -> dict[str, Any]:
    """What the user has set that bears on the patches or their limits."""
    sections: Any = {"patch": True, "search": True, "roi": {"min_stars"}, "fiducial": {"radius"}}
    return flatten(settings.model_dump(mode="json", include=sections, exclude_unset=True))


def _paper_with_stars(workspace: Workspace, settings: Settings, reporter: Reporter) -> Centres:
    paper = paper_patches(settings.patch.nside, settings.patch.min_latitude)
    shares = coverages(workspace, paper, settings.fiducial.radius)
    chosen = {name: patch for name, patch in paper.items() if shares[name]}
    if not chosen:
        raise VmduckError(
            f"No star lies in any of the paper's {len(paper)} patches. Use "
            "`--set patch.layout=cover` to search where the stars are."
        )
    if empty := len(paper) - len(chosen):
        reporter.note(
            f"{empty} of the paper's {len(paper)} patches hold no stars and are left out."
        )
    return chosen


def _automatic(
    workspace: Workspace, manifest: Manifest, settings: Settings, reporter: Reporter
) -> Centres:
    """The paper's patches that the stars fill, those chosen before, and more to cover the rest."""
    patch, radius = settings.patch, settings.fiducial.radius
    stars = [part.checksum for part in manifest.sources["stars"]]
    basis = [stars, patch.nside, patch.min_latitude, patch.min_coverage]
    last = manifest.meta.get(_AUTOMATIC, {})
    earlier: Centres = last["patches"] if last.get("radius") == radius else {}
    if earlier and last.get("basis") == basis:
        return earlier
    paper = paper_patches(patch.nside, patch.min_latitude)
    shares = coverages(workspace, paper, radius)
    filled = {name: paper[name] for name in paper if shares[name] >= patch.min_coverage}
    own = [(p["ra"], p["dec"]) for p in earlier.values() if p["id"] >= 10_000]  # not a pixel's id
    kept = [*own, *((p["ra"], p["dec"]) for p in filled.values())]
    placed = own_patches([*own, *_cover_the_rest(workspace, kept, radius)])
    chosen = filled | placed
    if chosen != earlier:
        listed = " ".join(f"{p['ra']:g},{p['dec']:g}" for p in placed.values())
        where = f" ({listed})" if 0 < len(placed) <= _LISTED else ""
        reporter.note(
            f"Patches that cover the stars: {len(filled)} of the paper's {len(paper)}, and "
            f"{len(placed)} placed on the data{where}."
        )
    manifest.meta[_AUTOMATIC] = {"basis": basis, "radius": radius, "patches": chosen}
    return chosen


def _cover_the_rest(
    workspace: Workspace, kept: list[tuple[float, float]], radius: float
) -> list[tuple[float, float]]:
    from vmduck.pipeline.covering import cover

    with Snapshot(workspace, search_graph()).connect(["stars"]) as con:
        cells = con.execute(_PLACES, {"size": radius / 14}).fetchnumpy()
    # Rounding hides the order in which the means were summed.
    places = unit_vectors(np.round(cells["ra"], 6), np.round(cells["dec"], 6))
    discs = unit_vectors(*np.reshape(kept, (-1, 2)).T)
    centres = cover(places, np.asarray(cells["n"]), discs, radius, _FEWEST_STARS)
    ra, dec = np.array(to_radec(centres)).tolist()
    return [(round(a, 1) % 360, round(d, 1) + 0.0) for a, d in zip(ra, dec, strict=True)]


def coverages(workspace: Workspace, patches: Centres, radius: float) -> dict[str, float]:
    """The share of a disc around each centre that holds stars."""
    counts = _stars_in_cells(workspace)
    return {name: _coverage(counts, patch, radius) for name, patch in patches.items()}


def _stars_in_cells(workspace: Workspace) -> np.ndarray:
    query = f"SELECT {CELL_SQL} AS cell, count(*) AS n FROM stars GROUP BY cell"
    with Snapshot(workspace, search_graph()).connect(["stars"]) as con:
        columns = con.execute(query).fetchnumpy()
    return np.bincount(np.asarray(columns["cell"]), np.asarray(columns["n"]), N_CELLS)


def _coverage(counts: np.ndarray, patch: dict[str, Any], radius: float) -> float:
    cells = cells_within(patch["ra"], patch["dec"], max(radius, 1.0))
    area = np.hypot(*cell_directions()[cells, :2].T)
    return float(np.average(counts[cells] > 0, weights=area))
