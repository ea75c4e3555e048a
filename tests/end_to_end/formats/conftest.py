import zipfile
from pathlib import Path

import pytest


@pytest.fixture
def unpack(tmp_path):
    """Unpack a workspace that scripts/format_fixture.py had a release write."""

    def run(name):
        with zipfile.ZipFile(Path(__file__).with_name(f"workspace-{name}.zip")) as archive:
            archive.extractall(tmp_path)
        return tmp_path / "workspace"

    return run
