"""Give each worker on a machine a GPU of its own."""

import getpass
import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from vmduck.scoring.devices import automatic_device, cuda_devices


def device_share(device: str) -> float:
    """What a patch needs of the GPUs' memory, or 0 on the CPU. Its stacks are sized for two."""
    chosen = automatic_device() if device == "auto" else device
    return 0.0 if chosen.endswith("cpu") else 1 / max(len(cuda_devices()), 2)


@contextmanager
def own_device(device: str) -> Iterator[str]:
    """Turn "auto" or "cuda" into a GPU that no other worker holds, for as long as it is needed.

    Lock files on the machine itself settle this, so it works under any kind of cluster. With
    more workers than GPUs, the rest share.
    """
    gpus = cuda_devices() if device in ("auto", "cuda") else []
    if len(gpus) > 1 and device == "auto" and automatic_device() == "cpu":
        gpus = []
    if len(gpus) < 2:
        yield device
        return
    # A batch system may show each job different GPUs under the same numbers.
    owner = f"{getpass.getuser()} {os.environ.get('CUDA_VISIBLE_DEVICES')}"
    prefix = f"vmduck-{hashlib.sha256(owner.encode()).hexdigest()[:12]}"
    for index, gpu in enumerate(gpus):
        lock = FileLock(Path(tempfile.gettempdir()) / f"{prefix}-gpu{index}.lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            continue
        try:
            yield gpu
        finally:
            lock.release()
        return
    yield gpus[os.getpid() % len(gpus)]
