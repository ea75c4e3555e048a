"""Real worker processes."""

import os
import shutil
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

import vmduck
from tests.helpers import published
from vmduck.pipeline import memory
from vmduck.warehouse import processes
from vmduck.warehouse.processes import Processes
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.runner import Hardware

LONG = 1e6  # CPU seconds
JOB = SimpleNamespace(hardware=Hardware(2))


def test_quick_work_starts_no_process_and_long_work_does():
    with Processes(JOB, Reporter(), 2) as workers:
        here = dict(workers.spread(lambda _: os.getpid(), range(3), 1.0))
        there = dict(workers.spread(lambda k: (k, os.getpid()), range(9), LONG))
    assert set(here.values()) == {os.getpid()}
    assert [there[k][0] for k in range(9)] == list(range(9))
    assert not any(psutil.pid_exists(pid) for _, pid in there.values())


def test_the_work_of_a_worker_that_dies_is_done_here(caplog):
    def fragile(k, parent=os.getpid()):  # noqa: B008
        if k == 2 and os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return k * k

    with Processes(JOB, Reporter(), 2) as workers:
        assert sorted(workers.spread(fragile, range(6), LONG)) == [(k, k * k) for k in range(6)]
    assert "goes on in this process" in caplog.text


def test_tasks_that_do_not_fit_in_memory_together_run_apart():
    def span():
        start = time.time()
        time.sleep(0.2)
        return start, time.time()

    with Processes(JOB, Reporter(), 2) as workers:
        workers._start()
        spans = sorted(s for _, s in workers._finished([span] * 3, [0.6, 0.6, 1.5]))
    assert spans[0][1] <= spans[1][0] and spans[1][1] <= spans[2][0]


def test_memory_limits_the_workers(monkeypatch):
    monkeypatch.setattr(memory, "_present", lambda: 8)
    assert memory.most_workers() == 2
    assert memory.memory_share(2_000_000) < 0.5 < memory.memory_share(7_000_000)


def test_a_script_needs_no_main_guard_and_its_workers_die_with_it(tmp_path):
    (tmp_path / "script.py").write_text("""
import os, time
from types import SimpleNamespace
from vmduck.warehouse.processes import Processes
print("began", flush=True)
def idle(_):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(60)
list(Processes(SimpleNamespace(), None, 2).spread(idle, range(2), 1e6))
""")
    command = [sys.executable, tmp_path / "script.py"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as script:
        first, *pids = (script.stdout.readline() for _ in range(3))
        workers = [psutil.Process(int(pid)) for pid in pids]
        script.kill()
        assert first == b"began\n" and script.stdout.read() == b""  # the end comes as they die
    assert script.pid not in {worker.pid for worker in workers}


@pytest.mark.slow
def test_processes_give_the_tables_that_one_does(copy, tmp_path, monkeypatch):
    monkeypatch.setattr("vmduck.pipeline.building.available_cores", lambda: 2)
    built = []
    for name, least in (("alone", LONG), ("shared", 0)):
        monkeypatch.setattr(processes, "_WORTH_STARTING", least)
        built.append(shutil.copytree(copy, tmp_path / name))
        vmduck.build(built[-1], settings={"seed": 3})
    assert published(built[0]) == published(built[1]) != published(copy)
