"""Read the tracks of Galstreams (Mateu 2023, MNRAS 520, 5225) from its files.

The package is never imported, so it needs none of its own dependencies.
"""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from vmduck.catalogs.reading import explained
from vmduck.errors import VmduckError
from vmduck.geometry import unit_vectors

SPACING = 0.5  # deg between the points that are kept
_MIN_WIDTH = 0.01  # deg. Tracks without a measured width give a negative one, or nearly 0.
_COLUMNS = {"ra": "ra", "dec": "dec", "pm_ra_cosdec": "pmra", "pm_dec": "pmdec"}


def read_tracks(folder: Path | None = None) -> pa.Table:
    """The rows of `reference_tracks`, from a folder laid out as the package is."""
    folder = folder.expanduser() if folder else _installed()
    if folder.name == "tracks" and not (folder / "lib").exists():
        folder = folder.parent
    log = folder / "lib" / "master_log.txt"
    if not log.is_file():
        raise VmduckError(
            f"{folder} has no lib/master_log.txt. Give --tracks the folder that holds "
            "Galstreams' lib and tracks."
        )
    with explained(str(log)):
        lines = [line.split() for line in log.read_text(encoding="utf-8").splitlines()]
    defaults = [row for row in lines if len(row) >= 5 and row[0][0] != "#" and row[1] == "1"]
    if not defaults:
        raise VmduckError(f"{log} marks no track as On. Install Galstreams again.")
    tracks = [
        _read_track(folder / "tracks", f"track.{kind}.{name}.{paper}").assign(
            name=name, track=track
        )
        for kind, _, track, name, paper, *_ in defaults
    ]
    return pa.Table.from_pandas(pd.concat(tracks), preserve_index=False)


def _installed() -> Path:
    spec = find_spec("galstreams")
    if not spec or not spec.submodule_search_locations:
        raise VmduckError(
            "Galstreams is not installed. Run `pip install --no-deps galstreams`, or give --tracks "
            "a copy of its folder."
        )
    return Path(next(iter(spec.submodule_search_locations)))


def _read_track(folder: Path, stem: str) -> pd.DataFrame:
    """Galstreams writes unknown values as 0 mas/yr, 1 kpc and a negative width."""
    path = folder / f"{stem}.summary.ecsv"
    with explained(str(path)):
        summary = _read_ecsv(path).iloc[0]
        _, has_distance, has_motion, _ = (flag != "0" for flag in summary["InfoFlags"].zfill(4))
        width = float(summary.get("width_phi2", np.nan))
    path = folder / f"{stem}.ecsv"
    with explained(str(path)):
        track = _read_ecsv(path)[[*_COLUMNS, "distance"]].astype(float).rename(columns=_COLUMNS)
        track = _thinned(track.dropna(subset=["ra", "dec"]))
    if not has_motion or (track[["pmra", "pmdec"]].abs() < 1e-6).all(axis=None):
        track["pmra"] = track["pmdec"] = np.nan
    if not has_distance or np.allclose(track["distance"], 1):
        track["distance"] = np.nan
    return track.assign(ra=track["ra"] % 360, width=width if width > _MIN_WIDTH else np.nan)


def _read_ecsv(path: Path) -> pd.DataFrame:
    """Without its header, which astropy takes many times longer over than the rows."""
    with path.open(encoding="utf-8") as file:
        names = next((line for line in file if not line.startswith("#")), "")
    return pd.read_csv(
        path, comment="#", sep="," if "," in names else " ", dtype={"InfoFlags": str}
    )


def _thinned(track: pd.DataFrame) -> pd.DataFrame:
    vectors = unit_vectors(track["ra"], track["dec"])
    chords = np.linalg.norm(np.diff(vectors, axis=0), axis=1)
    along = np.append(0, np.cumsum(np.degrees(2 * np.arcsin(chords / 2))))
    marks = np.linspace(0, along[-1], max(round(along[-1] / SPACING), 1) + 1)
    kept = np.unique(np.searchsorted(along, marks))
    return track.iloc[kept].assign(along=along[kept], point=np.arange(len(kept)))
