"""The clusters and dwarfs whose orbits are known: galpy's, and those of the user's lists."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from vmduck.dynamics.library import named_objects
from vmduck.dynamics.names import name_key

LISTED = "listed object"  # the kind of one that galpy does not know
_KINDS = {"MWglobularclusters": "cluster", "MWsatellitegalaxies": "dwarf"}
_COLUMNS = ("ra", "dec", "distance", "pmra", "pmdec", "vlos")
_DISTANCES, _FASTEST = (0.01, 2000.0), 1000.0  # kpc, to the Local Group's edge; km/s
_IN_FULL = {"Sgr": "Sagittarius", "Pal": "Palomar"}
_NUMERALS = {"I": "1", "II": "2", "III": "3", "IV": "4", "V": "5"}


class Satellite(NamedTuple):
    kind: str
    name: str
    sighting: tuple[float, ...]  # RA, Dec, distance [kpc], pmra, pmdec and radial velocity


def satellites(listed: Iterable[Satellite] = ()) -> tuple[Satellite, ...]:
    """galpy's objects, each replaced by any listed one of its name, and the other listed ones."""
    found = dict(_galpys())
    for own in listed:
        key = _identity(own.name)
        found[key] = own._replace(kind=found[key].kind) if key in found else own
    return tuple(found.values())


def usable(rows: Iterable[Satellite]) -> tuple[list[Satellite], dict[str, list[str]]]:
    """The first complete row of each object. Then the other rows' names, by the reason."""
    kept: dict[str, Satellite] = {}
    left: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        key = _identity(row.name)
        if reason := _flaw(row.sighting) or (key in kept and "listed before"):
            left[reason].append(row.name)
        else:
            kept[key] = row
    return list(kept.values()), dict(left)


def _flaw(sighting: Sequence[float]) -> str:
    _, _, distance, pmra, pmdec, rv = sighting
    needed = {"distance": distance, "proper motion": pmra + pmdec, "velocity": rv}
    if lacking := [name for name, value in needed.items() if np.isnan(value)]:
        return f"with no {' or '.join(lacking)}"
    if not _DISTANCES[0] < distance < _DISTANCES[1]:
        return "not {:g} to {:g} kpc away, so perhaps in another unit".format(*_DISTANCES)
    return f"faster than {_FASTEST:g} km/s, so perhaps in m/s" if abs(rv) > _FASTEST else ""


def _identity(name: str) -> str:
    """galpy's name for an object, if it has one."""
    return _galpy_names().get(name_key(name), name_key(name))


@cache
def _galpys() -> dict[str, Satellite]:
    listed = named_objects()
    messier = {own: name for name, own in listed["_synonyms"].items() if re.match(r"M\d+$", name)}
    return {
        name: Satellite(
            kind,
            _spaced(name) + (f" ({messier[name]})" if name in messier else ""),
            tuple(float(listed[name][column]) for column in _COLUMNS),
        )
        for key, kind in _KINDS.items()
        for name in listed["_collections"][key]
    }


@cache
def _galpy_names() -> dict[str, str]:
    """By the `name_key` of each name that an object goes by."""
    names = {name: name for name in _galpys()} | named_objects()["_synonyms"]
    names |= {satellite.name: own for own, satellite in _galpys().items()}
    return {name_key(form): own for name, own in names.items() for form in _forms(name)}


def _forms(name: str) -> Iterator[str]:
    """Pal 5 is also Palomar 5, and Tucana V is Tucana 5."""
    words = _spaced(name).split()
    yield name
    yield " ".join((_IN_FULL | _NUMERALS).get(word, word) for word in words)


def _spaced(name: str) -> str:
    """galpy writes NGC6341 and UrsaMajorII."""
    return re.sub(r"(?<=[a-z])(?=[A-Z\d])|(?<=^NGC)|(?<=^IC)", " ", name)
