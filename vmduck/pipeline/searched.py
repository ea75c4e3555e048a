"""How much of a catalogue was searched, and which parts of the search did not run."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from vmduck.catalogs.cells import CELL_SQL, N_CELLS, cells_inside, cells_near
from vmduck.pipeline.diagnosis import warnings_for
from vmduck.pipeline.stages.arrays import stack
from vmduck.pipeline.stages.tile_tables import MIN_STARS
from vmduck.pipeline.tiles import tile_at
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.snapshot import Snapshot

# Only the stars of a cell that the rim of a disc crosses have their distances measured.
_IN_DISCS = f"""
    WITH placed AS NOT MATERIALIZED (SELECT ra, dec, {CELL_SQL} AS cell FROM stars)
    SELECT (SELECT count(*) FROM placed SEMI JOIN whole_cells USING (cell)) + (
        SELECT count(*) FROM placed SEMI JOIN rims
        ON placed.cell = rims.cell AND angular_separation(ra, dec, ra0, dec0) < ?
    )
"""


@dataclass(frozen=True)
class Account:
    """A star is searched if it lies in the fiducial disc of a patch where either search ran."""

    n_stars: int
    n_searched: int
    n_patches: int
    patches_with_lines: int
    patches_with_fits: int
    sentences: list[str]
    snapshot: Snapshot

    @cached_property
    def warnings(self) -> list[str]:
        return warnings_for(self.snapshot, SettingsFile(self.snapshot.workspace.folder).values)


def patches_searched(snapshot: Snapshot) -> tuple[set[str], set[str]]:
    """Those with lines, and those whose centre lies in a tile with track fits."""
    parts = snapshot.parts
    fitted = {name for name, part in parts["track_stars"].items() if part.rows >= MIN_STARS}
    fitted |= {name for name, part in parts["track_background"].items() if part.rows}
    tiles = tile_at(snapshot.manifest.patches, parts["track_fits"])
    with_lines = {name for name, part in parts["lines"].items() if part.rows}
    return with_lines, {name for name, tile in tiles.items() if tile in fitted}


def search_account(snapshot: Snapshot) -> Account:
    values = SettingsFile(snapshot.workspace.folder).values
    patches, radius = snapshot.manifest.patches, values["fiducial.radius"]
    lines, fits = snapshot.parts["lines"], snapshot.parts["track_fits"]
    with_lines, with_fits = patches_searched(snapshot)
    searched = [patches[name] for name in with_lines | with_fits]

    n_stars = sum(part.rows for part in snapshot.parts_of("stars"))
    n_searched = n_inside = _stars_within(snapshot, searched, radius)
    if len(searched) < len(patches):
        n_inside = _stars_within(snapshot, patches.values(), radius)
    sentences = [
        *_shares(n_stars, n_inside, n_searched, radius),
        *_not_run(
            "The paper's line search", len(patches), len(lines), len(with_lines),
            "the warnings say why",
        ),
        *_not_run(
            "Track fits", len(patches), len(fits), len(with_fits),
            f"they need {MIN_STARS} stars that pass the cuts",
        ),
    ]  # fmt: skip
    counts = n_stars, n_searched, len(patches), len(with_lines), len(with_fits)
    return Account(*counts, sentences, snapshot)


def _stars_within(snapshot: Snapshot, patches: Collection[Mapping[str, Any]], radius: float) -> int:
    if not patches:
        return 0
    whole = np.zeros(N_CELLS, dtype=bool)
    for patch in patches:
        whole[cells_inside(patch["ra"], patch["dec"], radius)] = True
    rims = []
    for patch in patches:
        near = cells_near(patch["ra"], patch["dec"], radius)
        rims.append({"cell": near[~whole[near]], "ra0": patch["ra"], "dec0": patch["dec"]})
    with snapshot.connect(["stars"]) as con:
        con.register("whole_cells", pa.table({"cell": np.flatnonzero(whole)}))
        con.register("rims", pa.table(stack(rims)))
        return con.execute(_IN_DISCS, [radius]).fetchall()[0][0]


def _shares(n_stars: int, n_inside: int, n_searched: int, radius: float) -> Iterator[str]:
    yield (
        f"Searched {_percent(n_searched, n_stars)} of the stars ({n_searched:,} of {n_stars:,}), "
        "counted before the cuts."
    )
    if idle := n_inside - n_searched:
        yield f"In patches where no search ran: {idle:,}."
    if outside := n_stars - n_inside:
        yield (
            f"Outside the search, over {radius:g}° from every patch centre: {outside:,}. "
            "`vmduck build --add-patch RA,DEC` adds a patch; stray stars get none by themselves."
        )


def _percent(part: int, whole: int) -> str:
    """Rounding never turns some into none or all."""
    if part in (0, whole):
        return "100%" if part else "0%"
    share = 100 * part / whole
    return "under 0.1%" if share < 0.1 else f"{min(share, 99.9):.1f}%"


def _not_run(search: str, n_patches: int, built: int, ran: int, why: str) -> Iterator[str]:
    def where(count: int) -> str:
        return "any patch" if count == n_patches else f"{count} of the {n_patches} patches"

    if built > ran:
        yield f"{search} did not run in {where(built - ran)}: {why}."
    if built < n_patches or not n_patches:
        yield f"{search} did not run in {where(n_patches - built)}: the build has not got that far."
