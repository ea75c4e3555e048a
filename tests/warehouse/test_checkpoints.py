from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from vmduck.warehouse.checkpoints import Checkpoints, Packed


@dataclass
class Pair:
    left: object
    right: object


ARRAYS = arrays(st.sampled_from(["f4", "f8", "i8", "?"]), array_shapes(min_side=0))
LEAVES = st.none() | st.integers() | st.floats() | st.floats().map(np.float64) | st.text() | ARRAYS
TREES = st.recursive(
    LEAVES, lambda own: st.lists(own) | st.tuples(own, own) | st.builds(Pair, own, own)
)


@given(TREES)
def test_a_value_comes_back_from_disk_with_its_types_and_bits(tmp_path_factory, value):
    path = tmp_path_factory.mktemp("packed") / "part.npz"
    Packed.of(value).write(path)
    back = Packed.read(path).value([Pair])
    with np.printoptions(floatmode="unique"):
        assert repr(back) == repr(value)
    assert Packed.of(back).digest() == Packed.of(value).digest()


def test_a_digest_follows_values_and_not_their_layout():
    grid = np.arange(6.0).reshape(2, 3)
    others = [np.asfortranarray(grid), grid.reshape(3, 2), grid + 1e-15, grid.astype("f4")]
    same = [Packed.of(other).digest() == Packed.of(grid).digest() for other in others]
    assert same == [True, False, False, False]


def test_a_damaged_part_is_never_misread(tmp_path):
    packed, path = Packed.of(Pair(np.arange(9.0), 2)), tmp_path / "part.npz"
    packed.write(path)
    whole = path.read_bytes()
    for at in range(0, len(whole), 3):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            path.write_bytes(content)
            found = Packed.read(path)
            assert found is None or found.digest() == packed.digest(), at


def test_only_named_classes_are_made():
    with pytest.raises(KeyError):
        Packed.of(Pair(1, 2)).value([])


def test_a_sweep_keeps_what_was_asked_for_and_a_new_version_finds_nothing(tmp_path):
    first, second = Checkpoints(tmp_path, "1"), Checkpoints(tmp_path, "1")
    for question in (1, 2):
        Packed.of("answer").write(first.path(Packed.of(question)))
    (tmp_path / "mine.txt").touch()
    assert not Checkpoints(tmp_path, "2").path(Packed.of(1)).exists()
    wanted = second.path(Packed.of(1))
    second.sweep()
    assert set(tmp_path.iterdir()) == {wanted, tmp_path / "mine.txt"}
