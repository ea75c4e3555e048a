import shutil

import pyarrow.compute as pc
import pytest

import vmduck
from tests.helpers import QUICK
from vmduck.mock.sky import mock_sky
from vmduck.mock.stream import StreamSpec
from vmduck.scoring import background

STREAM = StreamSpec(
    "stream", 0, -24, angle=85, length=20, width=0.15, distance=9, pm=(9, -9), n_stars=400
)
SETTINGS = QUICK | {"model.steps": 150, "track.scan_seeds": 10, "track.seed_sigma": 7}


def shorten_background(patch):
    patch.setattr(background, "_STEPS", 150)


@pytest.fixture(autouse=True)
def quick_background(monkeypatch):
    shorten_background(monkeypatch)


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """One simulated patch with a stream, no stars north of -13° and no errors on proper motions."""
    stars = mock_sky([(0, -20, 12)], seed=3, streams=[STREAM], density=0.06, release="dr3").stars
    stars = stars.filter(pc.field("dec") < -13).drop_columns(["pmra_error", "pmdec_error"])
    folder = tmp_path_factory.mktemp("tiny") / "it's [here]"
    with pytest.MonkeyPatch.context() as patch:
        shorten_background(patch)
        vmduck.build(folder, stars, patches=[(0, -20)], settings=SETTINGS)
    return folder


@pytest.fixture
def own(tiny, tmp_path):
    return shutil.copytree(tiny, tmp_path / "own")
