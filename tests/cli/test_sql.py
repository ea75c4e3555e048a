import io
import json
import os
import subprocess
import sys

import pytest

from vmduck.query.reading import statements


def test_statements_split_only_at_real_semicolons():
    text = "SELECT ';σ'; /* ; */ ; EXPLAIN SELECT 2 -- ;\n; -- end"
    assert statements(text) == ["SELECT ';σ'", "EXPLAIN SELECT 2 -- ;\n"]


@pytest.mark.parametrize(
    "statement",
    [
        "COPY patches TO 'a.csv'",
        "SELECT 1; /* then */ copy patches TO 'manifest.json'",
        "EXPLAIN ANALYZE COPY patches TO 'a.csv'",
        "WITH c AS (COPY patches TO 'a.csv') SELECT 1",
        "PREPARE p AS COPY patches TO 'a.csv'; EXECUTE p",
        "ATTACH 'a.duckdb'",
        "EXPORT DATABASE 'a'",
        "SET log_query_path = 'a.log'",
        "PRAGMA profiling_output = 'a.json'",
        "CALL enable_logging(storage = 'file', storage_path = 'a')",
    ],
)
def test_nothing_is_written(cli, copy, monkeypatch, statement):
    monkeypatch.chdir(copy)
    before = {path: path.stat().st_mtime_ns for path in copy.rglob("*")}
    result = cli("sql", "-w", copy, statement)
    assert result.code == 1 and ("read-only" in result.err or "Parser Error" in result.err)
    assert {path: path.stat().st_mtime_ns for path in copy.rglob("*")} == before


def test_a_script_joins_the_users_file(cli, built, tmp_path, monkeypatch):
    (tmp_path / "mine.csv").write_text("candidate_id,tag\n1,first\n")
    script = f"""CREATE TEMP TABLE mine AS FROM '{tmp_path}/mine.csv';
        SELECT tag, 0.1::FLOAT AS x FROM mine JOIN candidates USING (candidate_id);"""
    (tmp_path / "q.sql").write_text(script)
    for args in [[script], ["--file", tmp_path / "q.sql"], ["-"], []]:
        monkeypatch.setattr(sys, "stdin", io.StringIO(script))
        result = cli("sql", "-w", built, "--format", "json", *args)
        assert json.loads(result.out) == [{"tag": "first", "x": 0.1}]


@pytest.mark.parametrize(
    ("query", "shown"),
    [
        ("DESCRIBE stars", "source_id"),
        ("EXPLAIN SELECT ra FROM stars", "parquet"),
        ("PIVOT search_regions ON axis USING count(*) GROUP BY patch_id", "phi"),
        ("SET threads = 1; SET VARIABLE x = 41; SELECT getvariable('x') + 1", "42"),
        ("SELECT 0.1::FLOAT AS a, 0.2::FLOAT AS a", "0.2"),
    ],
)
def test_other_reading_statements_work(cli, built, query, shown):
    result = cli("sql", "-w", built, query)
    assert shown in result.out.lower(), result.err


def test_an_incomplete_table_is_noted(cli, copy):
    min((copy / "manifests").glob("*.json")).unlink()
    assert "only 1 of 2 patches" in cli("sql", "-w", copy, "FROM lines LIMIT 1").err
    assert "candidates is not built" in cli("sql", "-w", copy, "FROM candidates").err


def test_the_prompt_outlives_errors_and_interrupts(cli, built, monkeypatch, tmp_path):
    lines = iter(
        ["FROM candidats;", "SELECT 'lost", None, ".tabels", ".format csv", "SELECT 6 *", "7 AS x;"]
    )

    def typed(prompt):
        if (line := next(lines, ".quit")) is None:
            raise KeyboardInterrupt
        return line

    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setattr("builtins.input", typed)
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    result = cli("sql", "-w", built)
    assert (result.code, result.out) == (0, "x\n42\n")
    assert all(text in result.err for text in ['"candidates"', "Cancelled", "mean .tables"])


def test_a_closed_pipe_is_quiet_and_nothing_heavy_is_imported(built):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-X", "importtime", "-m", "vmduck", "sql", "-w", built, "SELECT 1"]
    lines = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True).stderr
    os.close(writer)
    assert all(line.startswith("import time:") for line in lines.splitlines())
    imported = {line.split("|")[-1].strip() for line in lines.splitlines()}
    assert "duckdb" in imported and not imported & {"torch", "numba", "great_expectations"}
