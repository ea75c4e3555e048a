import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from filelock import FileLock
from hypothesis import settings

import vmduck
from tests import helpers
from vmduck.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real Gaia files, which is not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("VMDUCK_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real Gaia test files are absent: set VMDUCK_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def small_sky(tmp_path_factory):
    return helpers.write_small_sky(tmp_path_factory.mktemp("sky"))


@pytest.fixture(scope="session")
def built(tmp_path_factory, small_sky):
    """A finished search of the small sky, shared by all test processes. Do not change it."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if os.environ.get("PYTEST_XDIST_WORKER") else root
    # Even a build with nothing to do writes to the folder, which another process may be copying.
    with FileLock(root / "built.lock"):
        if not (root / "built.done").exists():
            vmduck.build(
                root / "built", small_sky.path, patches=helpers.CENTRES, settings=helpers.QUICK
            )
            (root / "built.done").touch()
    return root / "built"


@pytest.fixture
def copy(built, tmp_path):
    """A private copy of that workspace."""
    return Path(shutil.copytree(built, tmp_path / "copy"))


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process, returning its exit code, output and errors."""

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["vmduck", *map(str, args)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        code = stop.value.code
        if isinstance(code, str):
            code, err = 1, err + code
        return SimpleNamespace(code=code or 0, out=out, err=err)

    return run
