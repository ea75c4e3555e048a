"""The package as it ships, and its reference pages."""

import os
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = ROOT / "docs" / "reference"


def test_the_reference_pages_are_current():
    for name, make in runpy.run_path(str(ROOT / "scripts/reference_docs.py"))["PAGES"].items():
        assert (PAGES / name).read_text(encoding="utf-8") == make(), "run `make docs`"


def test_the_wheel_has_one_top_level_name_and_runs_outside_the_checkout(tmp_path, built):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert {p.name for p in (tmp_path / "site").iterdir() if "dist-info" not in p.name} == {
        "vmduck"
    }
    script = "from vmduck import cli; from vmduck.settings import resources as r; print(r.SQL_DIR)"
    script += "; cli.main()"
    result = subprocess.run(
        [sys.executable, "-c", script, "status", "-w", built],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
        check=True,
    )
    assert result.stdout.startswith(str(tmp_path / "site"))
    assert "fresh" in result.stdout and "stale" not in result.stdout


def test_every_benchmark_still_imports():
    names = sorted(path.stem for path in (ROOT / "benchmarks").glob("*.py"))
    script = f"import {', '.join(names)}"
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT / "benchmarks", capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
