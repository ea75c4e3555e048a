"""A change to the code behind a Python step must raise its version, or be declared harmless."""

import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from vmduck.pipeline.graph import search_graph

ROOT = Path(__file__).parents[2]
lock = SimpleNamespace(**runpy.run_path(str(ROOT / "scripts/stage_lock.py")))
Package = runpy.run_path(str(ROOT / "scripts/code_digest.py"))["Package"]

SAMPLE = """
import math

class Disc:
    def area(self, r: float = 1.0, *more, unit=None) -> str:
        sizes = {k: [x async for x in v] for k, v in more} if unit else {**more[0]}
        return f"{math.pi * r**2:{r}.2f} deg² " f"{unit!r}{sizes}" "." + str((b"a", 1j, ...))
"""


@pytest.fixture(scope="module")
def now():
    return lock.present()


def test_the_lock_describes_the_code(now):
    if difference := lock.difference(lock.recorded(), now):
        pytest.fail(difference, pytrace=False)


def test_every_step_is_a_sql_file_or_is_locked(now):
    files = {path.stem for path in ROOT.glob("sql/*/*.sql")}
    assert {step.name for step in search_graph().steps} - files == now["steps"].keys()
    assert {"catalog_stars", "candidate_names", "scores"} <= now["steps"].keys()


@pytest.mark.parametrize(
    ("file", "old", "new", "step"),
    [
        ("vmduck/search/tracks/false_alarms.py", "_FITS = ", "_FITS = 1 + ", "false_alarms"),
        ("sql/results/_pairs.sql", "\nSELECT", "\nSELECT DISTINCT", "catalog_stars"),
    ],
)
def test_a_changed_constant_or_query_needs_a_decision(now, tmp_path, file, old, new, step):
    for folder in ("vmduck", "sql"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pyc*"))
    (tmp_path / file).write_text((ROOT / file).read_text("utf-8").replace(old, new), "utf-8")
    edited = lock.present(tmp_path)
    message = lock.difference(now, edited)
    assert step in message and "make stages" in message and "scores" not in message
    assert step in lock.objection(now, edited, ["scores"])
    assert lock.objection(now, edited, ["all"]) is None
    for name, entry in edited["steps"].items():
        entry["version"] += entry != now["steps"][name]
    assert lock.objection(now, edited, []) is None
    assert "fallen" in lock.objection(edited, now, ["all"])


def reach(folder, **modules):
    (folder / "vmduck").mkdir(exist_ok=True)
    for name, text in modules.items():
        (folder / "vmduck" / f"{name}.py").write_text(text, encoding="utf-8")
    return Package(folder).reach("vmduck.a")


def test_imports_are_followed_into_functions(tmp_path):
    modules = {"a": "def f():\n from vmduck import b", "b": "from .c import X", "c": "", "d": ""}
    assert list(reach(tmp_path, **modules)) == ["vmduck.a", "vmduck.b", "vmduck.c"]


def test_only_meaning_counts(tmp_path):
    plain = reach(tmp_path, a="def f(x):\n return g(x, 'a', 1000)")
    worded = '"""Why."""\n\ndef f(x):\n    """What."""\n    return g(\n x, "a", 1_000,\n)  # How'
    assert reach(tmp_path, a=worded) == plain
    assert reach(tmp_path, a="def f(x):\n return g(x, 'a', 1000.0)") != plain


def test_every_version_of_python_gives_the_same_digest(tmp_path):
    assert reach(tmp_path, a=SAMPLE) == {"vmduck.a": "e0502a005f92ce57"}
