"""Choosing the trainer and the hardware it runs on."""

import importlib.metadata
import logging
import os
import platform
import sys
import time
import warnings
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from vmduck.errors import VmduckError
from vmduck.settings.recipe import Recipe

if TYPE_CHECKING:
    from vmduck.scoring.cpu.compiled import CompiledTrainer
    from vmduck.scoring.stacked import StackedTrainer
    from vmduck.scoring.training import Trainer

_TRIAL_FLOWS, _TRIAL_STEPS = 120, 20
_CHOICES = "auto, cpu, torch-cpu, cuda, cuda:N or mps"


def choose_trainer(recipe: Recipe, device: str) -> "Trainer":
    """The trainer for a recipe on "auto", "cpu", "torch-cpu", "cuda", "cuda:N" or "mps"."""
    if recipe.trainer == "nflows":
        from vmduck.scoring.reference import NflowsTrainer

        return NflowsTrainer(_resolve(device).removeprefix("torch-"))
    return own_trainer(device)


def own_trainer(device: str) -> "CompiledTrainer | StackedTrainer":
    """The compiled kernel on a CPU where numba works, and otherwise the stacked torch trainer."""
    device = _resolve(device)
    if device == "cpu" and kernel_works():
        from vmduck.scoring.cpu.compiled import CompiledTrainer

        return CompiledTrainer()
    from vmduck.scoring.stacked import StackedTrainer

    return StackedTrainer(device.removeprefix("torch-"))


def cuda_devices() -> list[str]:
    return [name for name in _accelerators() if ":" in name] if _may_have_accelerator() else []


@cache
def automatic_device() -> str:
    """The GPU, if a few steps of training work there, and are no slower than on the CPU.

    torch may list a card that its build has no kernels for.
    """
    gpu = next(iter(_accelerators()), None) if _may_have_accelerator() else None
    if gpu is None:
        return "cpu"
    try:
        ratio = _trial_seconds(gpu) / _trial_seconds("cpu")
        fault = f"is {ratio:.1f} times as slow as the CPU" if ratio > 1 else None
    except Exception as error:  # drivers and kernels fail in many ways
        fault = f"cannot train ({' '.join(str(error).split())[:150] or type(error).__name__})"
    if fault:
        logging.getLogger("vmduck").warning(
            f"The {gpu} device {fault}, so the CPU is used. `--device {gpu}` insists on it."
        )
    return "cpu" if fault else gpu


def _trial_seconds(device: str) -> float:
    """For a few steps of about as many flows as a patch has."""
    import numpy as np

    from vmduck.scoring.training import FlowJob

    table, seconds = np.random.default_rng(0).standard_normal((2048, 6), np.float32), []
    for steps in (1, 1, _TRIAL_STEPS):  # the first pays for compilation, the second for set-up
        job = FlowJob(
            table, np.arange(len(table)), (0,), (1, 2, 3, 4, 5), (0,), Recipe(steps=steps)
        )
        start = time.perf_counter()
        fits = own_trainer(device).train([job] * _TRIAL_FLOWS, os.cpu_count() or 1, lambda _: None)
        seconds.append(time.perf_counter() - start)
        if not all(np.isfinite(fit.losses).all() for fit in fits):
            raise ArithmeticError("its losses are not numbers")
    return max(seconds[2] - seconds[1], seconds[2] / 10)


def _resolve(device: str) -> str:
    if device in ("cpu", "torch-cpu"):
        return device
    if device == "auto":
        return automatic_device()
    if device.partition(":")[0] not in ("cuda", "mps"):
        raise VmduckError(f"There is no device {device!r}. Choose {_CHOICES}.")
    if device not in _accelerators():
        raise VmduckError(f"torch finds no {device!r} device on this machine. Use auto or cpu.")
    return device


def _may_have_accelerator() -> bool:
    """False where a GPU can be ruled out without the seconds that importing torch takes."""
    if sys.platform == "darwin":
        return platform.machine() == "arm64"
    if importlib.metadata.version("torch").endswith("+cpu"):
        return False
    drivers = ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg")  # NVIDIA, ROCm, WSL
    return sys.platform != "linux" or any(Path(driver).exists() for driver in drivers)


def _accelerators() -> list[str]:
    import torch

    if torch.cuda.is_available():
        return ["cuda", *(f"cuda:{index}" for index in range(torch.cuda.device_count()))]
    return ["mps"] if torch.backends.mps.is_available() else []


@cache
def kernel_works() -> bool:
    try:
        from vmduck.scoring.cpu.compiled import warm_up

        warm_up()
    except Exception as error:  # numba and LLVM fail in many ways, and torch can replace them
        reason = str(error).strip().partition("\n")[0]
        warnings.warn(f"numba is unusable ({reason}); training more slowly in torch.", stacklevel=2)
        return False
    return True
