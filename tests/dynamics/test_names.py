"""Names, and the user's objects beside galpy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vmduck.dynamics.names import name_key, near_names
from vmduck.dynamics.satellites import LISTED, Satellite, satellites, usable

SIGHTING = (10.0, 20.0, 30.0, 1.0, 2.0, -34.7)


@given(st.lists(st.sampled_from(["", " ", "-", "_", "–", "−", "\u00a0"]), min_size=8, max_size=8))
def test_spelling_makes_no_difference(gaps):
    for name in ("M68Fjörm", "m68fjørm", "M68FJORM"):
        assert name_key("".join(map("".join, zip(name, gaps, strict=True)))) == "m68fjorm"


def test_other_names_stay_apart_and_near_ones_are_offered():
    names = ["Pal 5", "Pal 15", "Leo I", "Leo II", "run 1.5", "run 15", "Phlegethon", "α", "β"]
    assert len({*map(name_key, names)}) == len(names)
    assert near_names("PHLEGETON", names) == ["Phlegethon"] and not near_names("Jet", names)


def test_a_listed_object_replaces_galpys_by_any_of_its_names():
    names = ["tucana_v", "M 92", "Palomar 5", "Sagittarius", "Leo VI"]
    found = satellites(Satellite(LISTED, name, SIGHTING) for name in names)
    assert len(found) == len(satellites()) + 1
    kinds = {own.name: own.kind for own in found if own.sighting == SIGHTING}
    assert [kinds[name] for name in names] == ["dwarf", "cluster", "cluster", "dwarf", LISTED]


def test_each_unusable_row_has_a_reason():
    changes = {"M92": {}, "NGC 6341": {}, "a": {2: np.nan}, "b": {2: 3e4}, "c": {5: 9e4}}
    kept, left = usable(
        Satellite(LISTED, name, tuple(own.get(k, value) for k, value in enumerate(SIGHTING)))
        for name, own in changes.items()
    )
    assert [own.name for own in kept] == ["M92"]
    for (reason, names), word, name in zip(
        left.items(), ["before", "no distance", "unit", "m/s"], [*changes][1:], strict=True
    ):
        assert word in reason and names == [name]
