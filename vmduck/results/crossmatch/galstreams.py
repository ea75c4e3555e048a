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
_MIN_SPEED = 30.0  # km/s. No halo stream keeps pace with the Sun all along: its motions are wrong.
_KM_S = 4.74  # for 1 mas/yr at 1 kpc
_LOG = "lib/master_log.txt"
_WIDTHS = ("width_phi2", "width_pm_phi1_cosphi2", "width_pm_phi2")
_AT = (8, 10, 12)  # their places in a line of the log
_SEE_SUMMARY = -1.0  # in the log, for a width that the track's summary file holds
_COLUMNS = {"ra": "ra", "dec": "dec", "pm_ra_cosdec": "pmra", "pm_dec": "pmdec"}


def read_tracks(folder: Path | None = None) -> pa.Table:
    """The rows of `reference_tracks`, from a folder laid out as the package is."""
    folder = package_folder(folder)
    log = folder / _LOG
    with explained(str(log)):
        lines = [line.split() for line in log.read_text(encoding="utf-8").splitlines()]
        rows = [row for row in lines if len(row) >= 5 and row[0][0] != "#"]
        widths = [[float(row[i]) if i < len(row) else _SEE_SUMMARY for i in _AT] for row in rows]
    defaults = {row[3] for row in rows if row[1] == "1"}
    if not defaults:
        raise VmduckError(f"{log} marks no track as On. Install Galstreams again.")
    tracks = [
        _read_track(folder / "tracks", f"track.{kind}.{name}.{paper}", logged).assign(
            name=_full_name(name, defaults), track=track, is_default=on == "1"
        )
        for (kind, on, track, name, paper, *_), logged in zip(rows, widths, strict=True)
    ]
    return pa.Table.from_pandas(pd.concat(tracks), preserve_index=False)


def package_folder(folder: Path | None) -> Path:
    """The folder that holds `lib` and `tracks`: the one given, or the installed package's."""
    folder = folder.expanduser() if folder else _installed()
    if folder.name == "tracks" and not (folder / "lib").exists():
        folder = folder.parent
    if not (folder / _LOG).is_file():
        raise VmduckError(
            f"{folder} has no {_LOG}. Give --tracks the folder that holds "
            "Galstreams' lib and tracks."
        )
    return folder


def _full_name(name: str, defaults: set[str]) -> str:
    """Some alternative tracks bear half of their stream's name, as M68 does of M68-Fjorm."""
    whole = [other for other in defaults if name in other.split("-")]
    return whole[0] if len(whole) == 1 and name not in defaults else name


def _installed() -> Path:
    spec = find_spec("galstreams")
    if not spec or not spec.submodule_search_locations:
        raise VmduckError(
            "Galstreams is not installed. Run `pip install --no-deps galstreams`, or give --tracks "
            "a copy of its folder."
        )
    return Path(next(iter(spec.submodule_search_locations)))


def _read_track(folder: Path, stem: str, logged: list[float]) -> pd.DataFrame:
    """Galstreams writes unknown values as 0 mas/yr, 1 kpc and a negative width.

    The flag of distances says nothing of that: 0 marks a mean value, and 1 kpc comes with any flag.
    """
    path = folder / f"{stem}.summary.ecsv"
    with explained(str(path)):
        summary = _read_ecsv(path).iloc[0]
        _, _, motion_flag, _ = summary["InfoFlags"].zfill(4)
        width, *spreads = (
            float(summary.get(column, np.nan)) if value == _SEE_SUMMARY else value
            for column, value in zip(_WIDTHS, logged, strict=True)
        )
    path = folder / f"{stem}.ecsv"
    with explained(str(path)):
        track = _read_ecsv(path)[[*_COLUMNS, "distance"]].astype(float).rename(columns=_COLUMNS)
        track = _thinned(track.dropna(subset=["ra", "dec"]))
    unknown = np.allclose(track["distance"], 1) | (track["distance"] <= 0)
    track["distance"] = track["distance"].mask(unknown)
    motion = np.hypot(track["pmra"], track["pmdec"])
    at_rest = (motion < 1e-6) | (_KM_S * motion * track["distance"] < _MIN_SPEED)
    if motion_flag == "0" or at_rest.all():
        track["pmra"] = track["pmdec"] = np.nan
    return track.assign(
        ra=track["ra"] % 360,
        width=width if width > _MIN_WIDTH else np.nan,
        pm_width=max((spread for spread in spreads if spread > _MIN_WIDTH), default=np.nan),
    )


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
