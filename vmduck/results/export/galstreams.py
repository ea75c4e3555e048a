"""The candidates' tracks in the layout of Galstreams (Mateu 2023)."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import UnitSphericalRepresentation
from astropy.table import QTable

from vmduck.errors import VmduckError
from vmduck.pipeline.provenance import provenance
from vmduck.query.reading import reading
from vmduck.query.spreadsheets import spreadsheet_text
from vmduck.results.export.targets import aside, checked_target
from vmduck.warehouse.snapshot import Snapshot

_MOTION = u.mas / u.yr
_INFO_FLAGS = "1010"  # a measured track and proper motions; at most a mean distance and velocity
_LOG = Path("lib/master_log.txt")
_LOG_HEADER = (
    "# Imp On TrackName Name TrackRefs TrackRefsLatex Notes from-Members width_phi2 "
    "width_phi2_Ref width_pm_phi1_cosphi2 width_pm_phi1_cosphi2_Ref width_pm_phi2 "
    "width_pm_phi2_Ref total_v_sigma total_v_sigma_Ref Lv_stream L_Ref width_comment"
)
# `MWStreams` reads these too. Each has a heading, and then a line for each track.
_SIDE_LOGS = {
    Path("lib/master_log.discovery_refs.txt"): ("DiscoveryYear DiscoveryRefs", "{year} vmduck"),
    Path("lib/master_log.comments.txt"): ("Comments", "-"),
}
_CANDIDATES = """
    SELECT candidate_id, width, pm_dispersion, free_distance, c.designation, verdict, notes
    FROM candidates AS c LEFT JOIN candidate_notes USING (candidate_id)
    LEFT JOIN candidate_distances USING (candidate_id)
    ORDER BY candidate_id
"""


def export_tracks(
    snapshot: Snapshot, folder: Path, note: Callable[[str], None], *, force: bool = False
) -> int:
    """Write `tracks/` and the logs in `lib/`, and return the number of tracks."""
    target = checked_target(folder, force=force)
    if target.exists() and not _is_earlier_export(target):
        raise VmduckError(f"{folder} holds more than an earlier export. Name a new folder.")
    if not snapshot.is_complete("candidate_tracks"):
        raise VmduckError("candidate_tracks is not built. Run `vmduck build` first.")
    with reading(snapshot) as con:
        tracks = con.sql("FROM candidate_tracks ORDER BY candidate_id, point").df()
        found = con.sql(_CANDIDATES).fetchall()
    if not found:
        raise VmduckError("The search found no candidates, so there are no tracks to export.")
    origin = provenance(snapshot)
    with aside(target) as scratch:
        draft, log = scratch / "new", [_LOG_HEADER]
        (draft / "tracks").mkdir(parents=True)
        for candidate, width, spread, distance, *remarks in found:
            name = f"VM-{candidate}"
            track = _track(tracks[tracks["candidate_id"] == candidate], distance)
            stem = f"{draft}/tracks/track.st.{name}.vmduck"
            track.write(f"{stem}.ecsv", delimiter=",")
            summary = _summary(name, track, width, spread)
            for column, text in zip(("designation", "verdict", "notes"), remarks, strict=True):
                summary[column] = [_cell(text or "")]
            summary.meta["provenance"] = origin
            summary.write(f"{stem}.summary.ecsv", delimiter=",")
            log.append(
                f"st 1 {name}-vmduck {name} vmduck vmduck - 1 {width:.4g} vmduck "
                f"{spread:.4g} vmduck {spread:.4g} vmduck -9.0 - 0.0 - sigma"
            )
        (draft / _LOG).parent.mkdir()
        (draft / _LOG).write_text("\n".join(log) + "\n", encoding="utf-8")
        for file, (heading, words) in _SIDE_LOGS.items():
            lines = [f"VM-{row[0]} {words.format(year=date.today().year)}\n" for row in found]
            (draft / file).write_text("".join([f"#Name {heading}\n", *lines]), encoding="utf-8")
        if target.exists():
            target.rename(scratch / "old")
        draft.rename(target)
    if lacking := sum(distance is None for _, _, _, distance, *_ in found):
        note(
            f"{lacking} of {len(found)} tracks have no `free_distance`, and get Galstreams' "
            "placeholder of 1 kpc. `vmduck orbits` measures it, where the data allow."
        )
    return len(found)


def _is_earlier_export(folder: Path) -> bool:
    ours = {
        *(folder / log for log in (_LOG, *_SIDE_LOGS)),
        *folder.glob("tracks/track.st.VM-*.vmduck.*"),
    }
    return folder.is_dir() and all(path in ours for path in folder.rglob("*") if path.is_file())


def _cell(text: str) -> str:
    """One line, which a spreadsheet would not run."""
    return spreadsheet_text(" | ".join(text.splitlines()))


def _track(points: Any, distance_kpc: float | None) -> QTable:
    """1 kpc and 0 km/s are Galstreams' placeholders for values that are not known."""
    return QTable(
        {
            "ra": points["ra"].to_numpy() * u.deg,
            "dec": points["dec"].to_numpy() * u.deg,
            "distance": np.full(len(points), distance_kpc or 1.0) * u.kpc,
            "pm_ra_cosdec": points["pmra"].to_numpy() * _MOTION,
            "pm_dec": points["pmdec"].to_numpy() * _MOTION,
            "radial_velocity": np.zeros(len(points)) * u.km / u.s,
        }
    )


def _summary(name: str, track: QTable, width: float, spread: float) -> QTable:
    row: dict[str, Any] = {"StreamName": name, "StreamShortName": name, "InfoFlags": _INFO_FLAGS}
    for label, index in {"end_o": 0, "end_f": -1, "mid": len(track) // 2}.items():
        row |= {f"{label}.{column}": track[column][index] for column in track.colnames}
    points = UnitSphericalRepresentation(track["ra"], track["dec"]).to_cartesian()
    pole = UnitSphericalRepresentation.from_cartesian(points[:-1].cross(points[1:]).sum())
    row |= {
        "pole.ra": pole.lon.deg * u.deg,
        "pole.dec": pole.lat.deg * u.deg,
        "pole.distance": 1.0,
        "width_phi2": width * u.deg,
        "width_pm_phi1_cosphi2": spread * _MOTION,
        "width_pm_phi2": spread * _MOTION,
    }
    return QTable(rows=[row])
