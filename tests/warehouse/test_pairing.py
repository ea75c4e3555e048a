import shutil
import threading
import time
from types import SimpleNamespace

import pytest

import vmduck
from tests.helpers import published
from vmduck.pipeline import memory
from vmduck.warehouse.pairing import in_pairs
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.runner import Runner


def test_patches_built_in_pairs_give_the_same_tables(copy, tmp_path, monkeypatch):
    options = {"settings": {"seed": 3}, "until": "lines"}
    alone = vmduck.build(shutil.copytree(copy, tmp_path / "alone"), **options).workspace
    both, run = threading.Barrier(2, timeout=60), Runner.run

    def together(runner, steps):
        both.wait()
        run(runner, steps)

    monkeypatch.setattr(memory, "_PAIRED", (0, 10**6))
    monkeypatch.setattr("vmduck.pipeline.building.available_cores", lambda: 2)
    monkeypatch.setattr(Runner, "run", together)
    vmduck.build(copy, **options)
    assert published(copy) == published(alone)


def test_a_task_that_stops_the_build_stops_the_other_and_those_that_wait():
    ticks = {}

    def run(task, reporter):
        if task == "first":
            raise OSError("no space")
        for ticks[task] in range(2000):
            reporter.advance(task, "step", 0.5)
            time.sleep(0.005)

    with pytest.raises(OSError, match="no space"):
        list(in_pairs(SimpleNamespace(run=run), ["first", *"abcdef"], Reporter()))
    assert len(ticks) <= 2 and max(ticks.values(), default=0) < 1999


def test_only_patches_that_fit_in_memory_together_are_paired(monkeypatch):
    stars = {"thin": 50_000, "usual": 2_000_000, "full": 7_000_000, "crowded": 30_000_000}
    for gb, paired in ((64, {"usual", "full"}), (8, {"usual"}), (4, set())):
        monkeypatch.setattr(memory, "_present", lambda gb=gb: gb)
        assert memory.pairable(stars) == paired
