"""A workspace in which commit a72a4ec calibrated, checked stability, injected and cross-matched."""

import json
import subprocess
import sys

import pytest

import vmduck
from tests.helpers import rows
from vmduck.errors import VmduckError
from vmduck.pipeline.graph import open_snapshot, search_graph
from vmduck.pipeline.measured.storing import store_rows
from vmduck.pipeline.measured.tables import CALIBRATION_RUNS, MEASURED
from vmduck.pipeline.noise import DEFAULT_NOISE
from vmduck.pipeline.provenance import provenance
from vmduck.pipeline.status import table_statuses
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.version import VERSION
from vmduck.warehouse.workspace import FORMAT_VERSION, Workspace

KILLED = """
import os, sys
from vmduck.warehouse.workspace import Workspace
Workspace.save_manifest = lambda *_: os._exit(9)
with Workspace(sys.argv[1]).writing():
    pass
"""
# Columns that format 1 lacks.
LATER = dict.fromkeys(
    ["n_discs", "conditions", "guided_significances", "guided_conditions", "guided_search"]
)
LATER_INJECTED = dict.fromkeys(["found_by", "guided_significance"])


@pytest.fixture
def old(unpack):
    return unpack("1-experiments")


def stored(folder):
    return json.loads((folder / "manifest.json").read_text())


def measured(folder):
    with open_snapshot(folder).connect(table.name for table in MEASURED) as con:
        return {t.name: con.table(t.name).to_arrow_table().to_pylist() for t in MEASURED}


def test_a_killed_migration_loses_nothing_and_the_next_writer_finishes_it(old):
    before = stored(old)
    meta = before["meta"]
    expected = {
        "calibration_runs": [
            {k: v for k, v in meta["calibration"].items() if k != "settings"} | LATER
        ],
        "stability_runs": meta["candidate_stability"]["rows"],
        "injection_runs": [row | LATER_INJECTED for row in meta["injections"]["rows"]],
    }
    assert all(expected.values()) and measured(old) == expected
    assert subprocess.run([sys.executable, "-c", KILLED, old]).returncode == 9
    assert stored(old) == before and measured(old) == expected

    with Workspace(old).writing():
        after = stored(old)
    assert after["vmduck_format"] == FORMAT_VERSION and measured(old) == expected
    assert not after["meta"].keys() & {"calibration", "candidate_stability", "injections"}
    with vmduck.connect(old) as con:
        for table in MEASURED:
            assert con.table(table.name).types == con.sql(table.empty_select()).types


def test_damaged_results_in_an_old_manifest_are_named_and_left_alone(old):
    manifest = stored(old)
    manifest["meta"]["injections"]["rows"][0]["n_stars"] = "many"
    (old / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(VmduckError, match=r'"injections" in .* are damaged'):
        vmduck.build(old)
    assert stored(old) == manifest


def test_it_rebuilds_and_says_what_it_sets_aside(old, cli):
    before = measured(old)
    listed = rows(old, "SELECT source_id FROM catalog_stars ORDER BY ALL")
    assert set(provenance(open_snapshot(old))["table_versions"].values()) == {"0.1.0"}
    warnings = "\n".join(vmduck.build(old).warnings)
    assert warnings.count("another version of the search, by vmduck 0.1.0") == len(MEASURED)
    assert rows(old, "SELECT DISTINCT calibration FROM candidates") == [(DEFAULT_NOISE,)]
    assert rows(old, "FROM injections") == rows(old, "FROM candidate_stability") == []
    assert measured(old) == before
    assert rows(old, "SELECT source_id FROM catalog_stars ORDER BY ALL") == listed != []
    ((pmra, pmdec),) = rows(old, "SELECT pmra, pmdec FROM candidates")
    assert (pmra, pmdec) == pytest.approx((-8, -7), abs=0.3)
    assert cli("check", "-w", old).code == 0

    statuses = {status.table: status for status in table_statuses(open_snapshot(old))}
    assert {status.state for status in statuses.values()} == {"fresh"}
    assert (statuses["stars"].version, statuses["candidates"].version) == ("0.1.0", VERSION)
    facts = provenance(open_snapshot(old))
    assert facts == json.loads(json.dumps(facts)) and facts["settings"]["search.step"] == 6
    assert facts["inputs"] and not any("/" in given["file"] for given in facts["inputs"])


def test_a_damaged_calibration_is_restored_or_set_aside_until_it_is_back(unpack):
    folder, sky = unpack("d6a8451"), "SELECT DISTINCT calibration FROM false_alarms"
    found, values = measured(folder)[CALIBRATION_RUNS.name], SettingsFile(folder).values
    with (workspace := Workspace(folder)).writing():  # as if this search had measured it
        store_rows(workspace, search_graph(), CALIBRATION_RUNS, values, found)
    (part,) = workspace.manifest().sources[CALIBRATION_RUNS.name]
    file = folder / part.file
    (spare,) = folder.glob("kept/calibration_runs-*")
    whole, calibrated = file.read_bytes(), rows(folder, sky)
    file.write_bytes(whole[:-1])
    vmduck.build(folder, until="false_alarms")
    assert file.read_bytes() == whole and rows(folder, sky) == calibrated != [(DEFAULT_NOISE,)]

    file.write_bytes(whole[::-1])
    spare.unlink()
    warnings = "\n".join(vmduck.build(folder, until="false_alarms").warnings)
    assert all(word in warnings for word in (file.name, spare.name, "backup", "vmduck calibrate"))
    assert rows(folder, sky) == [(DEFAULT_NOISE,)]
    spare.write_bytes(whole)
    vmduck.build(folder, until="false_alarms")
    assert rows(folder, sky) == calibrated
