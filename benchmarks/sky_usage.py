"""Watch one `vmduck build`: the time, CPU, memory and disk of its whole process tree."""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

# Reading PSS walks a process's page tables, so it is done less often than reading the rest.
_CPU_INTERVAL_S, _PSS_INTERVAL_S, _DISK_INTERVAL_S = 0.25, 2.0, 10.0


class Usage:
    """Peaks are those of samples. PSS counts a shared page once, and only Linux has it."""

    def __init__(self, pid, workspace):
        self._root, self._workspace = psutil.Process(pid), workspace
        self._pss_due = self._disk_due = 0.0
        self.cpu_seconds = {}  # by process, as last seen
        self.rss = self.pss = self.disk = self.processes = 0

    def sample(self, now):
        tree, rss, pss = self._tree(), 0, 0
        for process in tree:
            with suppress(psutil.Error):
                self.cpu_seconds[process] = sum(process.cpu_times()[:2])
                rss += process.memory_info().rss
                if now >= self._pss_due:
                    pss += getattr(process.memory_full_info(), "pss", 0)
        self.rss, self.pss = max(self.rss, rss), max(self.pss, pss)
        self.processes = max(self.processes, len(tree))
        if now >= self._pss_due:
            self._pss_due = now + _PSS_INTERVAL_S
        if now >= self._disk_due:
            self.disk = max(self.disk, folder_bytes(self._workspace))
            self._disk_due = now + _DISK_INTERVAL_S

    def kill(self):
        """SIGKILL the build and all that it started. psutil never signals a reused id."""
        with suppress(psutil.Error):
            self._root.suspend()  # so that it starts no more
        for process in {*self._tree(), *self.cpu_seconds}:
            with suppress(psutil.Error):
                process.kill()

    def _tree(self):
        try:
            return [self._root, *self._root.children(recursive=True)]
        except psutil.Error:
            return []


def watched_build(
    version, workspace, log, *options, kill_after_s=float("inf"), stop=None, verb="build"
):
    """Each line of the build's stderr is added to `log`, after the seconds since it started.

    Setting the event `stop` kills it too.
    """
    started = time.monotonic()
    command = ["-m", "vmduck", verb, "-w", workspace, *options]
    process = version.start(*command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    writer = threading.Thread(target=_stamp, args=(process.stderr, log, started), daemon=True)
    writer.start()
    usage, killed = Usage(process.pid, workspace), False
    try:
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            usage.sample(now := time.monotonic() - started)
            if killed := now >= kill_after_s or bool(stop and stop.is_set()):
                usage.kill()
                ended = os.wait4(process.pid, 0)
                break
            time.sleep(_CPU_INTERVAL_S)
        seconds = time.monotonic() - started
    finally:
        usage.kill()
    writer.join(10)
    process.returncode = os.waitstatus_to_exitcode(ended[1])
    if process.returncode and not killed:
        last = "\n".join(log.read_text(encoding="utf-8").splitlines()[-15:])
        sys.exit(
            f"The {verb} of {version.name} ended with {process.returncode}. From {log}:\n{last}"
        )
    disk = folder_bytes(workspace)
    # Samples miss a process's last moments, and the kernel's sum misses those nobody waited for.
    cpu_seconds = max(sum(usage.cpu_seconds.values()), ended[2].ru_utime + ended[2].ru_stime)
    return {
        "killed": killed,
        "seconds": seconds,
        "cpu_seconds": cpu_seconds,
        "processes": usage.processes,
        "peak_pss_gb": usage.pss / 1e9 or None,
        "peak_rss_gb": usage.rss / 1e9,
        "peak_disk_gb": max(usage.disk, disk) / 1e9,
        "disk_gb": disk / 1e9,
    }


def folder_bytes(folder):
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):  # the build has moved it since
                total += Path(parent, name).stat().st_size
    return total


def _stamp(lines, log, started):
    with log.open("a", buffering=1, encoding="utf-8") as file, lines:
        for line in lines:
            file.write(f"{time.monotonic() - started:9.1f} {line}")
