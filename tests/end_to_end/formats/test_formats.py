"""Workspaces written by every released format, each from a simulated sky, must open whole."""

import json

import pytest

import vmduck
from tests.helpers import rows
from vmduck.pipeline.noise import DEFAULT_NOISE
from vmduck.warehouse.workspace import FORMAT_VERSION


def files(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", [*range(1, FORMAT_VERSION + 1), "1-experiments", "d6a8451"])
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


def test_names_notes_and_measured_results_survive_a_rebuild(unpack):
    folder = unpack("d6a8451")
    kept = ["designations", "note_entries", "targets"]
    kept += ["calibration_runs", "stability_runs", "injection_runs"]
    before = {table: rows(folder, f"FROM {table}") for table in kept}
    assert all(before.values())

    built = vmduck.build(folder, settings={"growth.max_gap": 5})
    assert {"fitted_streams", "candidate_names"} <= built.made.keys()
    assert {table: rows(folder, f"FROM {table}") for table in kept} == before
    for command in ("calibrate", "stability", "inject"):
        (warning,) = (text for text in built.warnings if f"Run `vmduck {command}` again" in text)
        assert "another version of the search, by vmduck 0.2.0" in warning
    named = rows(folder, "SELECT designation, calibration FROM candidates")
    assert named == [("VMD J1222+5003", DEFAULT_NOISE)]
    notes = [(entry.candidate_id, entry.note or entry.verdict) for entry in vmduck.note(folder)]
    assert notes == [(1, "Spectra requested."), (1, "confirmed")]
    assert rows(folder, "SELECT target, outcome FROM target_results") == [("mine", "detected")]
    assert rows(folder, "SELECT candidate_id FROM candidate_orbits") == [(1,)]
    assert {row.result for row in vmduck.check(folder)} == {"ok"}
