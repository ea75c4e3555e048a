"""Columns that a table holds in parts: values and their masks, and positions in other forms."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vmduck.catalogs.columns import GALACTIC, find_column, plain_name, split_unit
from vmduck.catalogs.formats.base import RawTable
from vmduck.catalogs.values import numbers
from vmduck.errors import VmduckError
from vmduck.geometry import TO_GALACTIC, to_radec, unit_vectors

_PARTS = (("rah", "ram", "ras"), ("ded", "dem", "des"))  # of journals' tables


def apply_masks(raw: RawTable) -> None:
    """astropy stores a masked column as two: its values, and NAME.mask."""
    masks = {name: f"{name}.mask" for name in raw.names if f"{name}.mask" in raw.names}
    if not masks:
        return
    read, raw.names = raw.batches, [name for name in raw.names if name not in masks.values()]

    def batches(wanted: list[str]) -> Iterator[pa.Table]:
        for table in read([*wanted, *(masks[name] for name in wanted if name in masks)]):
            columns = {name: table[name] for name in wanted}
            for name in masks.keys() & columns.keys():
                words = pc.utf8_lower(table[masks[name]].cast(pa.string()))
                hidden = pc.is_in(pc.utf8_trim_whitespace(words), pa.array(["true", "t", "1"]))
                columns[name] = pc.if_else(hidden, None, table[name])
            yield pa.table(columns)

    raw.batches = batches


def state_units(raw: RawTable, named: Iterable[str]) -> None:
    """`--column radial_velocity="rv [m/s]"` names a copy of rv that has this unit."""
    copies = {
        name: own
        for name in named
        if not find_column(raw.names, name) and (own := find_column(raw.names, split_unit(name)[0]))
    }
    if not copies:
        return
    read, raw.names = raw.batches, [*raw.names, *copies]
    raw.descriptions |= {name: raw.descriptions.get(own, "") for name, own in copies.items()}

    def batches(wanted: list[str]) -> Iterator[pa.Table]:
        for table in read(list(dict.fromkeys(copies.get(name, name) for name in wanted))):
            yield pa.table({name: table[copies.get(name, name)] for name in wanted})

    raw.batches = batches


def add_positions(raw: RawTable, label: str) -> None:
    """Give a table with no RA and Dec those of its sexagesimal parts, or of its l and b."""
    own = {plain_name(name): name for name in raw.names[::-1] if not re.search(r"[-−]$", name)}
    sign = next((name for name in raw.names if re.fullmatch(r"(?i)dec?_?(-|sign)", name)), None)
    if sign and all(part in own for parts in _PARTS for part in parts):
        hours, degrees = ([own[part] for part in parts] for parts in _PARTS)

        def joined(table: pa.Table) -> Sequence[np.ndarray]:
            ra, dec = (
                np.abs([numbers(table[name])[0] for name in parts]).T @ [1, 1 / 60, 1 / 3600]
                for parts in (hours, degrees)
            )
            south = pc.match_substring_regex(table[sign].cast(pa.string()), "[-−]").fill_null(False)
            return 15 * ra, np.where(south.to_numpy(), -dec, dec)

        _add(raw, "parts", [*hours, *degrees, sign], joined)
    elif pair := next((pair for pair in GALACTIC if all(name in own for name in pair)), None):
        names = [own[name] for name in pair]
        if any(raw.units.get(n, "").strip("()[] ") not in ("", "deg", "degree") for n in names):
            raise VmduckError(
                f"{label} has Galactic positions that are not in degrees. Convert them."
            )

        def turned(table: pa.Table) -> Sequence[np.ndarray]:
            lon, lat = (numbers(table[name])[0] for name in names)
            return to_radec(
                unit_vectors(lon, np.where(np.abs(lat) <= 90, lat, np.nan)) @ TO_GALACTIC
            )

        _add(raw, "galactic", names, turned)


def _add(
    raw: RawTable, kind: str, sources: list[str], derive: Callable[[pa.Table], Sequence[np.ndarray]]
) -> None:
    read, names = raw.batches, [f"ra_from_{kind}", f"dec_from_{kind}"]

    def batches(wanted: list[str]) -> Iterator[pa.Table]:
        for table in read([n for n in dict.fromkeys([*wanted, *sources]) if n not in names]):
            for name, values in zip(names, derive(table), strict=True):
                table = table.append_column(name, pa.array(values, from_pandas=True))
            yield table.select(wanted)

    raw.names, raw.batches = [*raw.names, *names], batches
