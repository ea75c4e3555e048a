"""Whatever a release offered still exists. scripts/release_contract.py records each release."""

import json
import runpy
from pathlib import Path

import pytest

from vmduck.pipeline.graph import search_graph
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.queries import Query
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.workspace import Workspace

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("*.json"))}
# Defaults that set only the effort of the search. The setting still means and accepts the same.
RETUNED = {"settings/track.scan_seeds was 600, and is 900"}  # the scan has more kinds of line


@pytest.fixture(scope="module")
def now():
    return runpy.run_path(str(HERE.parents[2] / "scripts/release_contract.py"))["offered"]()


def breaches(then, now, place=""):
    """What is gone or different, and what is newly required. Other additions are allowed."""
    ordered = place.endswith(("positional", "arguments"))  # more may follow at the end
    if isinstance(then, list) and isinstance(now, list) and ordered:
        then, now = dict(enumerate(then)), dict(enumerate(now))
    if not (isinstance(then, dict) and isinstance(now, dict)):
        relaxed = place.endswith("/required") and not now
        return [] if then == now or relaxed else [f"{place} was {then!r}, and is {now!r}"]
    found = []
    for key, value in then.items():
        if key in now:
            found += breaches(value, now[key], f"{place}/{key}")
        elif key != "required":
            found.append(f"{place}/{key} is gone")
    for key, value in now.items():
        if key not in then and isinstance(value, dict) and value.get("required"):
            found.append(f"{place}/{key} is new and required")
    return found


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(
    "kind", ["commands", "settings", "recipes", "functions", "macros", "tables"]
)
def test_what_a_release_offered_is_still_there(release, kind, now):
    then = RELEASES[release]["offers"][kind]
    assert then and not set(breaches(then, now[kind], kind)) - RETUNED


@pytest.mark.parametrize("release", RELEASES)
def test_the_sql_in_a_releases_docs_still_binds(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.csv").write_text("source_id\n1\n")  # one example reads the user's own file
    examples, values = RELEASES[release]["sql_examples"], SettingsFile(tmp_path).values
    assert examples
    with Snapshot(Workspace(tmp_path), search_graph()).connect() as con:
        for example in examples:
            assert Query.parse(example).run(con, values).num_columns, example


@pytest.mark.parametrize(
    ("now", "breach"),
    [
        ({"positional": ["a", "b", "c"], "x": 1, "y": 2}, None),
        ({"positional": ["a", "c", "b"], "x": 1}, "/positional/1 was 'b', and is 'c'"),
        ({"positional": ["a", "b"]}, "/x is gone"),
        ({"positional": ["a", "b"], "x": 2}, "/x was 1, and is 2"),
        ({"positional": ["a", "b"], "x": 1, "y": {"required": True}}, "/y is new and required"),
    ],
)
def test_a_breach_is_noticed(now, breach):
    assert breaches({"positional": ["a", "b"], "x": 1}, now) == ([breach] if breach else [])
