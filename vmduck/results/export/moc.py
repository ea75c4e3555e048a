"""The searched sky as a Multi-Order Coverage map (Fernique et al. 2022)."""

from pathlib import Path

import healpy
import numpy as np
from mocpy import MOC

from vmduck.errors import VmduckError
from vmduck.files import move_durably
from vmduck.query.reading import reading
from vmduck.results.area import SearchedArea, searched_patches
from vmduck.results.export.targets import aside, checked_target
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.snapshot import Snapshot

_ORDER = 8  # its cells of 0.23° are as fine as those of `footprints`


def export_moc(snapshot: Snapshot, path: Path, *, force: bool = False) -> int:
    """Write it as FITS, and return its area in deg²."""
    if path.suffix.lower() not in (".fits", ".fit") or (path.exists() and not path.is_file()):
        raise VmduckError(f"A MOC is a FITS file, and {path} is none. Name one such as sky.fits.")
    target = checked_target(path, force=force)
    radius = SettingsFile(snapshot.workspace.folder).values["fiducial.radius"]
    with reading(snapshot) as con:
        area = SearchedArea(con, radius, searched_patches(snapshot))
    nside = 2**_ORDER
    centres = healpy.pix2ang(nside, np.arange(12 * nside**2), nest=True, lonlat=True)
    cells = np.flatnonzero(area.at(*centres) > 0.5).astype(np.uint64)
    if not len(cells):
        raise VmduckError("No sky has been searched yet. Run `vmduck build` first.")
    with aside(target) as scratch:
        MOC.from_healpix_cells(cells, _ORDER, _ORDER).save(scratch / "moc.fits")
        move_durably(scratch / "moc.fits", target)
    return round(len(cells) * healpy.nside2pixarea(nside, degrees=True))
