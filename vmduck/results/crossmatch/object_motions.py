"""The distances and radial velocities in a list of clusters and dwarfs."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from vmduck.catalogs.columns import find_column, plain_name, ranked_names, unit_factor
from vmduck.catalogs.contents import Contents
from vmduck.catalogs.formats.base import RawTable
from vmduck.catalogs.meanings import wrong_meaning, wrong_values
from vmduck.catalogs.reading import Catalog, explained
from vmduck.catalogs.values import numbers
from vmduck.errors import VmduckError, did_you_mean
from vmduck.warehouse.progress import Reporter

DISTANCE, VELOCITY = "distance", "radial_velocity"
# As `plain_name` gives them, the preferred one first. All are from the Sun.
_MODULI = ["distancemodulus", "distmod", "dm", "mm", "mm0"]
_DISTANCES = ["distance", "dist", "rsun", "dsun", "dhelio", "dhel", "rhelio", "heliodist", "d"]
_VELOCITIES = ["vlossystemic", "vsys", "vhel", "vh", "rvhelio", "velocity"]
_KPC = {"": 1.0, "kpc": 1.0, "pc": 1e-3, "mpc": 1e3}
_DISTANCE_UNIT = re.compile(r"(?i)[\s_]*(?:[(\[]([^()\[\]]*)[)\]]|([km]?pc))$")


def position_columns(columns: Mapping[str, str] | None) -> dict[str, str]:
    """The user's choices, less those that only `object_motions` takes."""
    return {k: own for k, own in (columns or {}).items() if k.lower() not in (DISTANCE, VELOCITY)}


def object_motions(
    catalog: Catalog, columns: Mapping[str, str] | None, reporter: Reporter
) -> dict[str, pa.Array]:
    """`distance` and `rv` for each row of the file, of those two that it has."""
    raw, label = catalog.raw, catalog.label
    chosen = {key.lower(): own for key, own in (columns or {}).items()}
    offered = {
        DISTANCE: _named(raw.names, _DISTANCES + _MODULI),
        VELOCITY: [name for _, name in ranked_names(raw.names).get(VELOCITY, [])]
        + _named(raw.names, _VELOCITIES),
    }
    found = {}
    for standard, ours in ((DISTANCE, "distance"), (VELOCITY, "rv")):
        names = (
            _chosen(label, raw.names, chosen[standard]) if standard in chosen else offered[standard]
        )
        if not (names := list(dict.fromkeys(names))):
            continue
        with explained(label):
            tables = list(raw.batches(names))
            given = {n: np.concatenate([numbers(t[n])[0] for t in tables]) for n in names}
        name = next((own for own in names if np.isfinite(given[own]).any()), names[0])
        convert = _in_kpc if standard == DISTANCE else _in_km_s
        try:
            values = convert(given[name], name, raw, label)
        except VmduckError as error:
            if standard in chosen:
                raise
            reporter.warn(f"{error} Until then it is left out.")
            continue
        found[ours] = pa.array(values, from_pandas=True)
        if others := [own for own in names if own != name]:
            reporter.note(
                f"{label}: {standard} is read from {name}, not {' or '.join(others)}. Choose "
                f"another with --column {standard}=NAME."
            )
    return found


def _named(names: list[str], wanted: list[str]) -> list[str]:
    return [name for key in wanted for name in names if key in (plain_name(name), _bare(name))]


def _bare(name: str) -> str:
    return plain_name(_DISTANCE_UNIT.sub("", name))


def _chosen(label: str, names: list[str], wanted: str) -> list[str]:
    if found := find_column(names, wanted):
        return [found]
    if wanted.lower() == "none":
        return []
    raise VmduckError(f"{label} has no column {wanted!r}.{did_you_mean(wanted, names)}")


def _in_kpc(values: np.ndarray, name: str, raw: RawTable, label: str) -> np.ndarray:
    in_name, unit = _DISTANCE_UNIT.search(name), raw.units.get(name)
    unit = (unit or (in_name and (in_name[1] or in_name[2])) or "").strip(" []()-").lower()
    values = np.where(values > 0, values, np.nan)
    if _bare(name) in _MODULI or unit == "mag":
        return 10 ** (np.where(values < 40, values, np.nan) / 5 - 2)
    if unit not in _KPC:
        raise VmduckError(
            f"Column {name} of {label} is in {unit!r}, not pc, kpc or Mpc. Correct the unit, or "
            "name another column with --column distance=NAME."
        )
    return values * _KPC[unit]


def _in_km_s(values: np.ndarray, name: str, raw: RawTable, label: str) -> np.ndarray:
    if cause := wrong_meaning(VELOCITY, name, raw, label) or wrong_values(
        VELOCITY, name, Contents(raw), label
    ):
        raise VmduckError(cause)
    values = np.where(np.isin(np.abs(values), (999, 999.9, 999.99, 9999)), np.nan, values)
    return values * unit_factor(VELOCITY, name, raw.units.get(name, ""), label)
