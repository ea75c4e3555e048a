"""Workspaces written by every released format, each from a simulated sky, must open whole."""

import json

import pytest

import vmduck
from vmduck.warehouse.workspace import FORMAT_VERSION


def files(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", [*range(1, FORMAT_VERSION + 1), "1-experiments"])
def test_a_released_workspace_opens_whole_and_is_not_written_to(name, unpack, tmp_path, cli):
    folder = unpack(name)
    before = files(folder)
    for path in [folder, *before]:
        path.chmod(0o555)
    try:
        with vmduck.connect(folder) as con:
            for table, then in json.loads((tmp_path / "contents.json").read_text()).items():
                assert set(then["columns"]) <= set(con.table(table).columns), table
                assert len(con.table(table).fetchall()) == then["rows"], table
            ((pmra, pmdec),) = con.sql("SELECT pmra, pmdec FROM candidates").fetchall()
        assert (pmra, pmdec) == pytest.approx((-8, -7), abs=0.3)
        assert cli("status", "-w", folder).code == 0
        assert cli("check", "-w", folder).code == 0
        assert files(folder) == before
    finally:
        for path in [folder, *before]:
            path.chmod(0o755)
