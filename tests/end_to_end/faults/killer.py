"""Kill builds with SIGKILL at seeded moments, and check the workspace after each.

    python killer.py START DONE SCRATCH KILLS

It runs apart from pytest because it forks, which spares each victim the imports.
"""

import os
import random
import shutil
import signal
import sys
import threading
import time
from pathlib import Path

from tqdm import tqdm

import vmduck
from tests.helpers import published
from vmduck.pipeline.graph import open_snapshot


def die_at_call(count):
    """Die just before or after a rename or a sync: the moments at which publishing could tear."""
    left = [count]

    def wrap(function):
        def wrapped(*args, **kwargs):
            for step in (lambda: function(*args, **kwargs), lambda: None):
                left[0] -= 1
                if left[0] == 0:
                    os.kill(os.getpid(), signal.SIGKILL)
                step()

        return wrapped

    os.replace, os.fsync = wrap(os.replace), wrap(os.fsync)


def main(start, done, folder, kills):
    # Great Expectations uses tqdm, whose own lock all forks would share. A victim may die with it.
    tqdm.set_lock(threading.RLock())
    want, rng = published(done), random.Random(6)
    shutil.copytree(start, folder)
    began = time.perf_counter()
    vmduck.build(folder, until="streams")  # warms every import
    typical = min(time.perf_counter() - began, 10) / 15
    killed = 0
    while killed < kills:
        shutil.rmtree(folder)
        shutil.copytree(start, folder)
        seen = {}
        while killed < kills:
            calls, delay = rng.randint(1, 90), rng.uniform(0, 2 * typical)
            if (child := os.fork()) == 0:
                if killed % 2:
                    die_at_call(calls)
                vmduck.build(folder, until="streams")
                os._exit(0)
            if not killed % 2:
                time.sleep(delay)
                os.kill(child, signal.SIGKILL)
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            if code == 0:
                break
            assert code == -signal.SIGKILL, code
            killed += 1
            snapshot, now = open_snapshot(folder), published(folder)
            parts = [part for own in snapshot.parts.values() for part in own.values()]
            assert not any(snapshot.workspace.damage(part, thorough=True) for part in parts)
            assert seen.items() <= now.items() <= want.items()
            seen = now
        vmduck.build(folder, until="streams")
        assert published(folder) == want
    print(f"survived {killed} kills")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:4]), int(sys.argv[4]))
