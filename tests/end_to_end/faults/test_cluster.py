"""Real Dask schedulers and worker processes, on loopback."""

import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import vmduck
from tests.helpers import published
from vmduck.scoring import gpu_slots
from vmduck.warehouse import cluster

pytestmark = pytest.mark.xdist_group("faults")


@pytest.mark.slow
def test_local_workers_give_the_same_tables(tiny, fresh):
    assert vmduck.build(fresh, until="streams", workers=2).made["scores"] == 2
    assert published(fresh) == tiny.want


@pytest.mark.slow
def test_an_existing_cluster_finishes_the_patch_of_a_killed_worker(tiny, fresh):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as running,
        Client(running, set_as_default=False) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        (victim,) = client.run(os.getpid).values()
        address = running.scheduler_address
        build = pool.submit(vmduck.build, fresh, until="streams", scheduler=address)
        while not build.done() and len(published(fresh)) < 3:
            time.sleep(0.05)
        assert not build.done()
        os.kill(victim, signal.SIGKILL)
        build.result(timeout=200)
    assert published(fresh) == tiny.want


def test_a_scheduler_that_does_not_answer_is_explained(fresh, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:  # ours, and never listening
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(vmduck.VmduckError, match="No Dask scheduler answers"):
            vmduck.build(fresh, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 2, "scheduler": "x"}])
def test_impossible_machines_are_refused(fresh, options):
    with pytest.raises(vmduck.VmduckError, match="--workers"):
        vmduck.build(fresh, **options)


def test_each_worker_claims_its_own_gpu_and_frees_it(monkeypatch, tmp_path):
    monkeypatch.setattr(gpu_slots, "cuda_devices", lambda: ["cuda:0", "cuda:1"])
    monkeypatch.setattr(gpu_slots, "automatic_device", lambda: "cuda:0")
    monkeypatch.setattr(gpu_slots.tempfile, "tempdir", str(tmp_path))
    claim = gpu_slots.own_device
    with claim("auto") as first, claim("cuda") as second, claim("auto") as third:
        assert (first, second) == ("cuda:0", "cuda:1") and third in (first, second)
    with claim("auto") as again, claim("cpu") as chosen:
        assert (again, chosen) == ("cuda:0", "cpu")
