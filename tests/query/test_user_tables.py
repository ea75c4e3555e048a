import pytest

import vmduck
from tests.helpers import rows
from vmduck.errors import VmduckError
from vmduck.experiments.copying import copy_workspace
from vmduck.pipeline.graph import open_snapshot
from vmduck.pipeline.status import table_statuses
from vmduck.warehouse.workspace import Workspace

BRIGHT = """-- Bright stars. One row per (source_id).
SELECT source_id, ra, 2 * parallax AS twice  -- Doubled [mas]
FROM stars WHERE phot_g_mean_mag < $fiducial_max_g - 6;
"""


def states(folder):
    return {status.table: status.state for status in table_statuses(open_snapshot(folder))}


def test_a_file_is_a_table_from_its_writing_to_its_deletion(copy, tmp_path):
    (copy / "sql").mkdir()
    (copy / "sql/bright.sql").write_text(BRIGHT)
    (copy / "sql/a_count.sql").write_text("SELECT count(*) AS n FROM bright")
    assert states(copy)["bright"] == "missing"
    assert vmduck.build(copy).made == {"bright": 1, "a_count": 1}
    want = rows(copy, "SELECT count(*) FROM stars WHERE phot_g_mean_mag < 20.2 - 6")
    assert rows(copy, "FROM a_count") == want != [(0,)]
    assert [c.unit for c in open_snapshot(copy).graph.table("bright").columns] == ["", "deg", "mas"]
    other = copy_workspace(Workspace(copy), tmp_path / "other").folder
    assert "bright" not in states(other) and set(states(other).values()) == {"fresh"}
    (copy / "sql/bright.sql").write_text(BRIGHT.replace("- 6", "- 5"))
    assert states(copy)["bright"] == states(copy)["a_count"] == "stale"
    (copy / "sql/a_count.sql").unlink()
    assert "a_count" not in states(copy)


@pytest.mark.parametrize("source", ["'mine.csv'", "read_csv('mi*.csv')"])
def test_outside_files_are_found_and_tracked(copy, source):
    (copy / "mine.sql").write_text(f"SELECT x FROM {source}")
    for value in (1, 22):
        (copy / "mine.csv").write_text(f"x\n{value}\n")
        vmduck.build(copy)
        assert rows(copy, "FROM mine") == [(value,)]


def test_broken_files_name_themselves_and_stop_nothing(copy, caplog):
    broken = {
        "syntax": "SELECT (",
        "column": "SELECT nothing FROM stars",
        "typo": "FROM strs",
        "loop": "FROM loop",
        "stars": "SELECT 1",
        "two words": "SELECT 1",
        "key": "-- One row per (b).\nSELECT 1 AS a",
        "writes": "COPY stars TO 'a.csv'",
        "empty": "",
    }
    for name, text in {**broken, "sound": "SELECT 1 AS a"}.items():
        (copy / f"{name}.sql").write_text(text)
    assert vmduck.build(copy).made == {"sound": 1}
    assert all(caplog.text.count(f"/{name}.sql is left out") == 1 for name in broken)
    assert "Did you mean stars?" in caplog.text


def test_a_failing_table_comes_after_the_search(copy):
    (copy / "manifests/sky.json").unlink()
    (copy / "aaa.sql").write_text("SELECT source_id::TINYINT AS x FROM stars")
    with pytest.raises(VmduckError, match=r"aaa\.sql failed: Conversion"):
        vmduck.build(copy)
    assert [name for name, state in states(copy).items() if state != "fresh"] == ["aaa"]


def test_own_expectations_are_enforced(copy):
    (copy / "mine.sql").write_text("SELECT -1 AS x")
    vmduck.build(copy)
    (copy / "expectations").mkdir()
    (copy / "expectations/mine.toml").write_text(
        '[[expect]]\nrule = "x is positive"\ntype = "expect_column_values_to_be_between"\n'
        'column = "x"\nmin_value = 0\n'
    )
    with pytest.raises(VmduckError, match="x is positive"):
        vmduck.build(copy)
