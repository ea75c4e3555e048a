"""The builds of `sky.py`. Each has a folder, and is made again unless that has `measured.json`."""

import json
import re
import shutil
from pathlib import Path

from sky_scores import designation_fates
from sky_usage import watched_build

_DURATION = r"([\d,.]+) (s|min|h)\b"
_SECONDS = {"s": 1, "min": 60, "h": 3600}


def first_build(version, sky, folder):
    """The dry run goes first and is not timed. It also compiles the trainer's kernels."""

    def build(workspace, log):
        version.vmduck("ingest", "-w", workspace, sky.folder / "stars.parquet")
        forecast = version.vmduck("build", "-w", workspace, "--dry-run")
        log.with_name("dry-run.txt").write_text(forecast, encoding="utf-8")
        roughly = re.search(f"Roughly {_DURATION}", forecast)
        usage = watched_build(version, workspace, log)
        return usage | {
            "forecast_seconds": roughly and _seconds(*roughly.groups()),
            "estimates": _estimates(log),
        }

    return _kept(version, folder / "build", build)


def grown_build(version, sky, folder):
    def build(workspace, log):
        shutil.copytree(folder / "build" / "workspace", workspace)
        version.vmduck("ingest", "-w", workspace, sky.folder / "piece.parquet")
        return watched_build(version, workspace, log)

    grown = _kept(version, folder / "grow", build)
    return grown | {"designations": designation_fates(folder / "build", folder / "grow")}


def guided_build(version, folder):
    def build(workspace, log):
        shutil.copytree(folder / "build" / "workspace", workspace)
        return watched_build(version, workspace, log, "--set", "guided.search=true")

    return _kept(version, folder / "guided", build)


def killed_build(version, sky, folder, kills, uninterrupted_s):
    """Each attempt but the last gets an equal share of the uninterrupted build's time."""

    def build(workspace, log):
        version.vmduck("ingest", "-w", workspace, sky.folder / "stars.parquet")
        attempts = []
        for limit in [uninterrupted_s / (kills + 1)] * kills + [float("inf")]:
            attempts.append(watched_build(version, workspace, log, kill_after_s=limit))
            if not attempts[-1]["killed"]:
                break
        seconds = sum(attempt["seconds"] for attempt in attempts)
        return {"seconds": seconds, "kills": len(attempts) - 1, "attempts": attempts}

    return _kept(version, folder / f"kill-{kills}", build)


def workers_build(version, sky, folder, workers):
    def build(workspace, log):
        version.vmduck("ingest", "-w", workspace, sky.folder / "stars.parquet")
        return watched_build(version, workspace, log, "--workers", workers)

    return _kept(version, folder / f"workers-{workers}", build)


def _kept(version, folder, build):
    record, workspace = folder / "measured.json", folder / "workspace"
    if not record.exists():
        print(f"Building in {folder}", flush=True)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        measured = {"commit": version.commit()} | build(workspace, folder / "stderr.log")
        status = json.loads(version.vmduck("status", "-w", workspace, "--format", "json"))
        measured["stages"] = {row["table"]: row["seconds"] for row in status}
        script = Path(__file__).resolve().with_name("sky_tables.py")
        measured["checksums"] = json.loads(version.output(script, workspace, folder / "tables"))
        (draft := record.with_suffix(".part")).write_text(json.dumps(measured, indent=1))
        draft.rename(record)
    return json.loads(record.read_text())


def _estimates(log):
    """When the build said how long was left, and what it said, in seconds."""
    found = re.findall(rf"(?m)^ *([\d.]+) .*about {_DURATION} left", log.read_text("utf-8"))
    return [(float(at), _seconds(number, unit)) for at, number, unit in found]


def _seconds(number, unit):
    return float(number.replace(",", "")) * _SECONDS[unit]
