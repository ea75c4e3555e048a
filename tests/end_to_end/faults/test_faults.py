import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import vmduck
from tests.helpers import published, rows
from vmduck.pipeline.graph import open_snapshot
from vmduck.warehouse.workspace import Workspace

pytestmark = pytest.mark.xdist_group("faults")
ROOT = Path(__file__).parents[3]


def hear_ctrl_c():
    """A test run in the background ignores it, and a child would inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start_build(folder, *options):
    command = [sys.executable, "-m", "vmduck", "build", "-w", folder, "--until=streams", *options]
    return subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=hear_ctrl_c,
    )


def wait_for_table(folder, table, process):
    while not any(name == table for name, _ in published(folder)):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)


@pytest.mark.slow
def test_sigkill_at_twenty_seeded_moments(tiny, tmp_path):
    script = Path(__file__).with_name("killer.py")
    result = subprocess.run(
        [sys.executable, script, tiny.start, tiny.done, tmp_path / "w", "20"],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert result.stdout.strip() == "survived 20 kills", result.stderr


@pytest.mark.slow
def test_a_busy_workspace_refuses_a_build_but_answers_queries_and_ctrl_c_stops_it(tiny, fresh):
    with start_build(fresh) as build:
        wait_for_table(fresh, "patch_stars", build)
        with pytest.raises(vmduck.VmduckError, match="Another vmduck is writing"):
            vmduck.build(fresh)
        assert rows(fresh, "SELECT count(*) > 0 FROM patch_stars") == [(True,)]
        build.send_signal(signal.SIGINT)
        errors = build.communicate(timeout=60)[1]
    assert build.returncode == 130 and "Traceback" not in errors
    assert published(fresh).items() < tiny.want.items()
    vmduck.build(fresh, until="streams")
    assert published(fresh) == tiny.want


def test_readers_see_consistent_tables_after_every_publication(tiny, tmp_path, monkeypatch):
    folder = shutil.copytree(tiny.done, tmp_path / "w")
    publish, seen = Workspace.publish, []

    def publish_and_look(self, partition, parts):
        publish(self, partition, parts)
        seen.append(published(folder))

    monkeypatch.setattr(Workspace, "publish", publish_and_look)
    vmduck.build(folder, settings={"seed": 9}, until="streams")
    new = published(folder)
    for view in seen:
        for (table, patch), checksum in view.items():
            if table == "lines":
                source = new if view["scores", patch] == new["scores", patch] else tiny.want
                assert checksum == source["lines", patch]
    assert all(new[key] != tiny.want[key] for key in new if key[0] == "lines")


def test_a_full_disk_loses_nothing(tiny, fresh, cli, monkeypatch):
    sync, before = os.fsync, {}
    for allowed in (0, 1, 2, 23, 40):  # a table's file, its folder, and its manifest, in turn
        left = iter(range(allowed))

        def full_soon(descriptor, left=left):
            if next(left, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            sync(descriptor)

        monkeypatch.setattr(os, "fsync", full_soon)
        result = cli("build", "-w", fresh, "--until=streams")
        assert result.code == 1 and "The disk is full" in result.err
        assert before.items() <= (before := published(fresh)).items() <= tiny.want.items()
    monkeypatch.setattr(os, "fsync", sync)
    vmduck.build(fresh, until="streams")
    assert published(fresh) == tiny.want


def test_a_patch_whose_flows_diverge_is_named_and_does_not_stop_the_other(fresh, cli, monkeypatch):
    from vmduck.scoring import flows

    failures = []

    def first_patch_diverges(fit):
        failures.append(fit.job.table.shape)
        return fit.job.table.shape == failures[0]

    monkeypatch.setattr(flows, "diverged", first_patch_diverges)
    result = cli("build", "-w", fresh, "--until=scores")
    assert (
        result.code == 1 and "failed for patch 35600700" in result.err and "diverged" in result.err
    )
    assert rows(fresh, "SELECT DISTINCT patch_id FROM scores") == [(500700,)]


@pytest.mark.parametrize(
    ("table", "fault"), [("lines", "flipped"), ("scores", "missing"), ("stars", "flipped")]
)
def test_check_finds_a_bad_partition_and_build_remakes_it(tiny, tmp_path, cli, table, fault):
    folder = shutil.copytree(tiny.done, tmp_path / "w")
    path = folder / open_snapshot(folder).parts_of(table)[0].file
    if fault == "missing":
        path.unlink()
    else:
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 0xFF
        path.write_bytes(content)
    result = cli("check", "-w", folder)
    assert result.code == 1 and path.name in result.err
    vmduck.build(folder, until="streams")
    assert published(folder) == tiny.want
    assert not open_snapshot(folder).workspace.damage(
        open_snapshot(folder).parts_of(table)[0], thorough=True
    )


@pytest.mark.parametrize("args", [["build"], ["status"], ["sql", "SELECT 1"], ["ingest", "x.csv"]])
def test_a_newer_format_is_refused_untouched(fresh, cli, args):
    manifest = json.loads((fresh / "manifest.json").read_text())
    (fresh / "manifest.json").write_text(json.dumps(manifest | {"vmduck_format": 99}))

    def listing():
        return {path: path.stat().st_mtime_ns for path in fresh.rglob("*")}

    before = listing()
    result = cli(*args, "-w", fresh)
    assert result.code == 1 and "Upgrade vmduck" in result.err
    assert listing() == before


@pytest.mark.parametrize(
    "args", [["--help"], ["sql", "SELECT count(*) FROM candidates"], ["status"], ["build"]]
)
def test_quick_commands_import_nothing_heavy(copy, args):
    script = (
        "import atexit, sys; from vmduck.cli import main;"
        "heavy = {'torch', 'great_expectations', 'numba', 'distributed', 'matplotlib'};"
        "atexit.register(lambda: print('imported', sorted(heavy & set(sys.modules)))); main()"
    )
    env = os.environ | {"VMDUCK_WORKSPACE": str(copy)}
    result = subprocess.run(
        [sys.executable, "-c", script, *args], env=env, capture_output=True, text=True, check=True
    )
    assert result.stdout.endswith("imported []\n")


def test_a_dry_run_lists_the_work_and_writes_nothing(tiny, tmp_path, cli):
    folder = shutil.copytree(tiny.done, tmp_path / "w")
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    result = cli("build", "-w", folder, "--dry-run", "--until=lines", "--set", "hough.box_rho=3")
    assert result.code == 0 and "lines" in result.out and "scores" not in result.out
    assert "scores" in cli("build", "-w", folder, "--dry-run", "--set", "seed=1").out
    assert "Nothing to do" in cli("build", "-w", folder, "--dry-run", "--until=streams").out
    assert {path: path.stat().st_mtime_ns for path in folder.rglob("*")} == before


def test_ctrl_c_is_known_even_if_a_library_turns_it_into_another_error():
    script = """if True:
        import contextlib, signal, vmduck.cli
        def app(**_):
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            raise ImportError
        signal.signal(signal.SIGINT, signal.default_int_handler)
        vmduck.cli.app = app
        vmduck.cli.main()
    """
    assert subprocess.run([sys.executable, "-c", script]).returncode == 130
