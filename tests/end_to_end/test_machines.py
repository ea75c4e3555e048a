"""Other machines, and values that no machine could work with."""

import errno
import signal
import subprocess
import sys
import time

import pytest

import vmduck
from vmduck.scoring import devices
from vmduck.settings.file import SettingsFile


@pytest.fixture
def gpu(monkeypatch):
    """torch is taken to list a GPU."""
    monkeypatch.setattr(devices, "_may_have_accelerator", lambda: True)
    monkeypatch.setattr(devices, "_accelerators", lambda: ["cuda"])
    return devices.automatic_device.__wrapped__


def test_a_gpu_that_cannot_train_gives_way_to_the_cpu(gpu, caplog):
    import torch

    if torch.cuda.is_available():
        pytest.skip("this machine has a real GPU")
    assert gpu() == "cpu" and "cuda device cannot train" in caplog.text


@pytest.mark.parametrize(("seconds", "chosen"), [(3.0, "cpu"), (0.2, "cuda")])
def test_the_faster_device_is_chosen(gpu, monkeypatch, caplog, seconds, chosen):
    monkeypatch.setattr(devices, "_trial_seconds", {"cpu": 1.0, "cuda": seconds}.get)
    assert gpu() == chosen and ("3.0 times as slow" in caplog.text) == (chosen == "cpu")


def test_the_trial_runs_on_the_cpu(monkeypatch):
    monkeypatch.setattr(devices, "_TRIAL_FLOWS", 2)
    assert devices._trial_seconds("cpu") > 0


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP])
def test_a_file_system_without_locks_is_named(cli, tmp_path, monkeypatch, small_sky, code):
    def refuse(*_):
        raise OSError(code, "no")

    monkeypatch.setattr("fcntl.flock", refuse)
    result = cli("ingest", "-w", tmp_path / "w", small_sky.path)
    assert "has no file locks" in result.err and not (tmp_path / "w").exists()


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_settings_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "vmduck.toml").write_bytes("# 2° \r\n[search]\r\nwidth = 2.0\r\n".encode(encoding))
    SettingsFile(tmp_path, {"seed": 4}).save()
    assert SettingsFile(tmp_path).values["search.width"] == 2.0
    assert "2°" in (tmp_path / "vmduck.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "arguments",
    [
        "inject --output {out} --rounds",
        "stability --repeats",
        "build --set model.hidden_units=",
        "build --set model.steps=",
        "build --set model.blocks=",
        "build --set model.batch_size=",
        "build --set track.scan_seeds=",
        "mock {out}.parquet --streams",
        "mock {out}.parquet --clusters",
        "mock {out}.parquet --dust-holes",
        "mock {out}.parquet --density",
    ],
)
def test_a_huge_value_is_refused_by_name(cli, copy, tmp_path, arguments):
    words, before = (
        arguments.format(out=tmp_path / "out").split(),
        (copy / "vmduck.toml").read_text(),
    )
    name = words[-1].strip("-=").removeprefix("model.")
    words += [words.pop() + "1000000000"] if arguments.endswith("=") else ["1000000000"]
    result = cli(*words, *(["-w", copy] if words[0] != "mock" else []))
    assert result.code == 1 and name in result.err and "unexpected" not in result.err
    assert (copy / "vmduck.toml").read_text() == before


def test_a_value_that_failed_is_not_kept(copy):
    with pytest.raises(vmduck.VmduckError, match="diverged"):
        vmduck.build(copy, settings={"model.learning_rate": 1e8, "model.max_attempts": 1})
    assert "learning_rate" not in (copy / "vmduck.toml").read_text()


def test_a_killed_mock_leaves_nothing(tmp_path):
    command = [sys.executable, "-m", "vmduck", "mock", tmp_path / "new" / "sky.parquet"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not (tmp_path / "new").exists() and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.3)
        process.kill()
    assert process.returncode == -signal.SIGKILL and not list((tmp_path / "new").iterdir())
