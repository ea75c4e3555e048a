"""A tiny two-patch search, quick enough to be broken many times."""

import shutil
from types import SimpleNamespace

import pytest

import vmduck
from tests.helpers import CENTRES, published

TINY = {
    "search.step": 6,
    "search.min_stars": 8000,
    "roi.min_stars": 100,
    "model.steps": 30,
    "track.scan_seeds": 0,
}
UNTIL = "streams"


@pytest.fixture(scope="session")
def tiny(tmp_path_factory, small_sky):
    """`start` has stars and settings alone, and `done` is the undisturbed build of it."""
    root = tmp_path_factory.mktemp("tiny")
    vmduck.build(root / "start", small_sky.path, patches=CENTRES, settings=TINY, until="stars")
    shutil.copytree(root / "start", root / "done")
    vmduck.build(root / "done", until=UNTIL)
    return SimpleNamespace(start=root / "start", done=root / "done", want=published(root / "done"))


@pytest.fixture
def fresh(tiny, tmp_path):
    return shutil.copytree(tiny.start, tmp_path / "w")
