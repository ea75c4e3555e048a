"""Workspaces written by every released format, each from a simulated sky, must open whole."""

import json
import zipfile
from pathlib import Path

import pytest

import vmduck
from vmduck.warehouse.workspace import FORMAT_VERSION


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_workspace_opens_whole(version, tmp_path, cli):
    with zipfile.ZipFile(Path(__file__).with_name(f"workspace-{version}.zip")) as archive:
        archive.extractall(tmp_path)
    folder = tmp_path / "workspace"
    with vmduck.connect(folder) as con:
        for name, then in json.loads((tmp_path / "contents.json").read_text()).items():
            assert set(then["columns"]) <= set(con.table(name).columns), name
            assert len(con.table(name).fetchall()) == then["rows"], name
        ((pmra, pmdec),) = con.sql("SELECT pmra, pmdec FROM candidates").fetchall()
    assert (pmra, pmdec) == pytest.approx((-8, -7), abs=0.3)
    assert cli("status", "-w", folder).code == 0
    assert cli("check", "-w", folder).code == 0
