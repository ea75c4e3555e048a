import json
import shutil

import pytest

import vmduck
from tests.helpers import CENTRES, rows
from vmduck.experiments.copying import copy_workspace
from vmduck.pipeline.naming import keeping
from vmduck.warehouse.workspace import Workspace

NAME = "SELECT designation FROM candidates WHERE candidate_id = 1"
TEXT = '=it\'s "σ"; DROP TABLE stars --'


def test_notes_and_verdicts_show_at_once(copy, cli):
    ((name,),) = rows(copy, NAME)
    assert cli("note", "-w", copy, 1, TEXT, "--verdict", "Likely").code == 0
    earlier = vmduck.connect(copy)
    vmduck.note(copy, name[4:].lower().replace("-", "−"), "second", verdict="confirmed")
    assert rows(copy, "FROM candidate_notes") == [(1, name, "confirmed", f"{TEXT}\nsecond")]
    vmduck.note(copy, name, verdict="none", remove=1)
    assert rows(copy, "FROM candidate_notes") == [(1, name, None, "second")]
    assert earlier.sql("SELECT notes FROM candidate_notes").fetchall() == [(TEXT,)]
    listed = json.loads(cli("note", "-w", copy, "--format", "json").out)
    assert [entry["note_id"] for entry in listed] == [2, 3, 4, 5]
    vmduck.note(copy, remove=3)
    assert rows(copy, "FROM candidate_notes") == []
    assert vmduck.build(copy).made == {}


def test_bad_requests_change_nothing(copy, cli):
    for args, message in [
        ([99, "x"], "no candidate '99'"),
        ([rows(copy, NAME)[0][0][:-1], "x"], "Did you mean"),
        ([1, " "], "needs some text"),
        ([1, "a\udcff"], "UTF-8"),
        ([1, "x", "--verdict", "maybe"], "not a verdict"),
        ([1, "x", "--remove", 7], "no entry 7"),
        (["--verdict", "likely"], "Name the candidate"),
    ]:
        result = cli("note", "-w", copy, *args)
        assert result.code == 1 and message in result.err
    assert vmduck.note(copy) == []


def test_a_note_follows_its_stream(copy, monkeypatch):
    (entry,) = vmduck.note(copy, 1, "mine")
    noted = [(entry.designation, "mine")]
    query = "SELECT designation, notes FROM candidate_notes"
    vmduck.build(copy, settings={"candidate.min_significance": 1000}, until="candidates")
    assert rows(copy, query) == [] and vmduck.note(copy)[0].candidate_id is None

    moved = copy.rename(copy.with_name("moved"))
    with monkeypatch.context() as patch:
        patch.setattr(keeping, "move_durably", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            vmduck.build(moved, patches=CENTRES[:1], settings={"candidate.min_significance": 12})
    assert rows(moved, "FROM candidates") == []
    vmduck.build(moved)
    assert rows(moved, query) == noted
    assert vmduck.build(moved).made == {}


def test_the_notes_of_an_alias_follow_the_merge(copy):
    ((name,),) = rows(copy, NAME)
    with vmduck.connect(copy) as con:
        con.execute(
            """CREATE OR REPLACE VIEW designations AS
            FROM (VALUES ($name, NULL), ('B', $name)) t(designation, alias_of);
            CREATE OR REPLACE VIEW note_entries AS
            FROM (VALUES (1, 'B', NULL, 'b'), (2, $name, 'likely', NULL), (3, $name, NULL, 'a'),
                (4, 'B', 'rejected', NULL)) t(note_id, designation, verdict, note)
            """.replace("$name", f"'{name}'")
        )
        assert con.sql("FROM candidate_notes").fetchall() == [(1, name, "likely", "b\na")]


def test_a_copy_has_the_notes_and_never_writes_to_the_original(copy, tmp_path):
    vmduck.note(copy, 1, "first")
    other = copy_workspace(Workspace(copy), tmp_path / "other").folder
    assert [entry.note for entry in vmduck.note(other, 1, "second")] == ["first", "second"]
    assert [entry.note for entry in vmduck.note(copy)] == ["first"]


def test_damaged_names_and_notes_are_restored(copy):
    before = vmduck.note(copy, 1, "mine")
    shutil.rmtree(copy / "tables/note_entries")
    for path in copy.glob("tables/designation*/*"):
        path.write_bytes(b"torn")
    assert vmduck.build(copy).made == {}
    assert vmduck.note(copy) == before
    shutil.rmtree(copy / "tables/note_entries")
    shutil.rmtree(copy / "kept")
    with pytest.raises(vmduck.VmduckError, match="backup"):
        vmduck.build(copy)
