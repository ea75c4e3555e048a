"""Names through sequences of builds, on simulated streams."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st

from vmduck.geometry import GreatCircle
from vmduck.pipeline.naming.matching import Sighting
from vmduck.pipeline.naming.registry import assign, designation_at

CIRCLE = GreatCircle((0.0, 0.0), (90.0, 60.0))  # through RA 0


def stream(start, end, *, ids=0, offset=0.0, angle=0.0, pm=(5, -3), per_degree=10):
    along = np.arange(start, end + 0.5)
    turn = np.radians(angle)
    ra, dec = CIRCLE.to_sky(along * np.cos(turn), offset + along * np.sin(turn))
    track = np.column_stack([ra, dec, np.tile(pm, (len(ra), 1))])
    return Sighting(ids * 10**6 + np.arange(start * per_degree, end * per_degree), track, 0.2)


class Builds:
    def __init__(self):
        self.names = []

    def __call__(self, *found):
        before = [name.designation for name in self.names]
        self.names, given = assign(self.names, found)
        assert assign(self.names, found) == (self.names, given)
        assert len(set(given)) == len(found)
        assert [name.designation for name in self.names][: len(before)] == before
        aliases = self.aliases()
        assert not set(aliases) & {*aliases.values(), *given}
        return given

    def aliases(self):
        return {name.designation: name.alias_of for name in self.names if name.alias_of}


@given(st.integers(0, 3599), st.integers(-899, 898))
def test_a_name_is_the_truncated_position(ra, dec):
    ra, dec = ra / 10 + 0.0123, dec / 10 + 0.0123
    hms, dms = SkyCoord(ra, dec, unit="deg").to_string("hmsdms", sep="").split()
    assert designation_at(ra, dec) == f"VMD J{hms[:4]}{dms[:5]}"


@pytest.mark.parametrize(
    "later",
    [
        stream(-40, 50),
        stream(2, 6),
        stream(5, 40),
        stream(-10, 10, ids=1, offset=0.15, pm=(5.3, -3.2)),
        stream(-10, 10, per_degree=0),
        stream(-10, 10, offset=0.7),
        Sighting(np.array([], int), stream(-10, 10).track[::-1], 0.2),
    ],
)
def test_a_name_follows_its_stream_even_after_an_absence(later):
    build = Builds()
    first = build(stream(-10, 10))
    assert build() == []
    assert build(later) == first


@pytest.mark.parametrize(
    "shape", [{"offset": 2}, {"offset": 0.6}, {"angle": 60}, {"angle": 8}, {"pm": (5, 0)}]
)
def test_neighbours_never_swap_or_inherit(shape):
    one, other = stream(-10, 10), stream(-10, 10, ids=1, **shape)
    other = Sighting(np.append(one.source_ids[95:105], other.source_ids), other.track, 0.2)
    build = Builds()
    (a,), (b,) = build(one), build(other)
    assert a != b
    assert build(stream(-15, 12, ids=2, **shape), stream(-12, 15, ids=3)) == [b, a]
    assert build(other) == [b] and not build.aliases()


def test_the_older_name_wins_a_merge_and_both_return_when_it_is_undone():
    build, left, right = Builds(), stream(-20, -12), stream(0, 30)
    (a,), (b, _) = build(left), build(right, left)
    assert build(stream(-20, 30)) == [a] and build.aliases() == {b: a}
    assert build() == [] and build.aliases() == {b: a}
    assert build(right, left) == [b, a] and not build.aliases()


def test_the_best_match_keeps_the_name_in_a_split():
    build, left, right = Builds(), stream(-20, -12), stream(-5, 30)
    (whole,) = build(stream(-20, 30))
    new, kept = build(left, right)
    assert kept == whole != new
    assert build(left) == [new]


def test_one_end_and_then_the_other_are_the_stream_once_seen_whole():
    build = Builds()
    assert build(stream(-20, 20)) == build(stream(-20, -5)) == build(stream(5, 20))


@given(st.lists(st.lists(st.tuples(st.integers(-20, 20), st.integers(0, 20), st.booleans()))))
def test_a_name_never_leaves_its_line(history):
    build, lines = Builds(), {}
    for pieces in history[:6]:
        found = [stream(a, a + n, ids=line, offset=2 * line) for a, n, line in pieces[:4]]
        for name, (*_, line) in zip(build(*found), pieces, strict=False):
            assert lines.setdefault(name, line) == line
