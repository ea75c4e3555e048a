"""Choose the patches to search: the user's, the paper's, or enough to cover the stars."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from vmduck.catalogs.cells import CELL_SQL, N_CELLS, cell_directions, cells_within, direction
from vmduck.errors import VmduckError
from vmduck.limits import scale_limits
from vmduck.pipeline import search_graph
from vmduck.settings.sections import Settings
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.workspace import Manifest, Workspace

Centres = dict[str, dict[str, Any]]  # partition name to id, ra and dec
INHERITED = "patches_inherited"  # in `meta`: the patches are another workspace's, and stay

# The pixels at |b| > 30° that the paper leaves out, mostly for dust or the Magellanic Clouds.
# The list is that of the authors' scripts (hep-lbdl/GaiaCWoLa), whose grid is nside = 6.
_PAPER_NSIDE = 6
_LEFT_OUT = {
    3, 40, 59, 60, 68, 69, 83, 84, 85, 86, 92, 93, 94, 106, 107, 324, 325, 327, 330, 331, 334,
    335, 336, 337, 341, 342, 343, 344, 345, 350, 351, 353, 354, 357, 358, 359, 360, 365, 366,
    367, 368, 369, 375, 376, 377, 378, 380, 381, 387, 388, 389, 396, 405,
}  # fmt: skip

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


def parse_centre(text: str) -> tuple[float, float]:
    """Read `RA,DEC` in degrees."""
    try:
        ra, dec = map(float, text.replace("−", "-").split(","))
    except ValueError:
        ra = dec = np.nan
    if not (0 <= ra <= 360 and -90 <= dec <= 90):
        raise VmduckError(
            f"A patch is RA,DEC in degrees, such as 146.9,35.6, with RA from 0 to 360 and Dec "
            f"from -90 to 90; got {text!r}."
        )
    return ra, dec


def parse_centres(centres: Iterable[str | Sequence[float]]) -> list[list[float]]:
    """Texts or pairs, as a setting holds them: checked, and each only once."""
    texts = (c if isinstance(c, str) else ",".join(map(str, c)) for c in centres)
    parsed = list(dict.fromkeys(map(parse_centre, texts)))
    own_patches(parsed)
    return [list(centre) for centre in parsed]


def paper_patches(nside: int = _PAPER_NSIDE, min_latitude: float = 30.0) -> Centres:
    """The paper's 163 centres, each named by its HEALPix pixel (section 2.1)."""
    import healpy
    from astropy.coordinates import SkyCoord

    pixels = np.arange(healpy.nside2npix(nside))
    lon, lat = healpy.pix2ang(nside, pixels, lonlat=True)
    icrs = SkyCoord(lon, lat, unit="deg", frame="galactic").icrs
    return {
        str(pixel): {"id": int(pixel), "ra": round(float(ra), 6), "dec": round(float(dec), 6)}
        for pixel, b, ra, dec in zip(pixels, lat, icrs.ra.deg, icrs.dec.deg, strict=True)
        if abs(b) > min_latitude + 1e-6 and not (nside == _PAPER_NSIDE and pixel in _LEFT_OUT)
    }


def own_patches(centres: Iterable[Sequence[float]]) -> Centres:
    """Name each centre by its RA and Dec + 90 in tenths of a degree: 146.9, 35.6 is 14691256."""
    patches: Centres = {}
    for ra, dec in centres:
        code = (round(ra * 10) or 3600) * 10_000 + round((dec + 90) * 10)
        patch = {"id": code, "ra": float(ra % 360), "dec": float(dec)}
        if patches.setdefault(str(code), patch) != patch:
            raise VmduckError(f"Two patches lie within 0.1° of {ra},{dec}. Keep one of them.")
    return dict(sorted(patches.items()))


def choose_patches(
    workspace: Workspace, manifest: Manifest, settings: Settings, reporter: Reporter
) -> None:
    """Set `manifest.patches`, each with any limits that are scaled for it."""
    if manifest.meta.get(INHERITED):
        return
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
    from vmduck.covering import cover

    with Snapshot(workspace, search_graph()).connect(["stars"]) as con:
        cells = con.execute(_PLACES, {"size": radius / 14}).fetchnumpy()
    # Rounding hides the order in which the means were summed.
    places = direction(np.round(cells["ra"], 6), np.round(cells["dec"], 6))
    discs = direction(*np.reshape(kept, (-1, 2)).T)
    x, y, z = cover(places, np.asarray(cells["n"]), discs, radius, _FEWEST_STARS).T
    ra, dec = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).tolist()
    return [(round(a % 360, 1) % 360, round(d, 1) + 0.0) for a, d in zip(ra, dec, strict=True)]


def coverages(workspace: Workspace, patches: Centres, radius: float) -> dict[str, float]:
    """The share of a disc around each centre that holds stars."""
    counts = stars_in_cells(workspace)
    return {name: _coverage(counts, patch, radius) for name, patch in patches.items()}


def stars_in_cells(workspace: Workspace, max_parallax: float = np.inf) -> np.ndarray:
    query = f"""
        SELECT {CELL_SQL} AS cell, count(*) AS n FROM stars
        WHERE coalesce(parallax < ?, true) GROUP BY cell
    """
    with Snapshot(workspace, search_graph()).connect(["stars"]) as con:
        columns = con.execute(query, [max_parallax]).fetchnumpy()
    return np.bincount(np.asarray(columns["cell"]), np.asarray(columns["n"]), N_CELLS)


def _coverage(counts: np.ndarray, patch: dict[str, Any], radius: float) -> float:
    cells = cells_within(patch["ra"], patch["dec"], max(radius, 1.0))
    area = np.hypot(*cell_directions()[cells, :2].T)
    return float(np.average(counts[cells] > 0, weights=area))
