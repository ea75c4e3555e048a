"""Load galpy without its check for updates, which contacts the internet and runs pip.

galpy offers only one switch for that, in the user's `.galpyrc`, which is not ours to write.
"""

import io
import json
import subprocess
import sys
from contextlib import AbstractContextManager
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from types import ModuleType, SimpleNamespace
from typing import Any

from threadpoolctl import ThreadpoolController

from vmduck.errors import VmduckError

_CONFIG = "galpy.util.config"
_NO_CHECK = "[version-check]\ndo-check = False\n"
_LOADING = Lock()


def galpy(module: str) -> ModuleType:
    """One of its modules, such as `orbit`."""
    with _LOADING:
        if "galpy" not in sys.modules:
            _import_package()
        _load_c_library()
    return import_module(f"galpy.{module}")


def one_thread() -> AbstractContextManager[object]:
    """galpy's threads only spin over a few short orbits, which then take six times the CPU."""
    return _thread_pools().limit(limits=1, user_api="openmp")


@cache
def _thread_pools() -> ThreadpoolController:
    galpy("orbit")
    return ThreadpoolController().select(user_api="openmp")


@cache
def named_objects() -> dict[str, Any]:
    """galpy's list of clusters and dwarfs, with their errors and other names."""
    return json.loads((_folder() / "orbit" / "named_objects.json").read_text(encoding="utf-8"))


def _import_package() -> None:
    """Read the user's settings first, and switch the check off before the package sees them."""
    spec = spec_from_file_location(_CONFIG, _folder() / "util" / "config.py")
    assert spec and spec.loader
    config = module_from_spec(spec)
    # The module opens a file only to create `.galpyrc`, or to fill in what it lacks.
    vars(config)["open"] = lambda *_, **__: io.StringIO()
    spec.loader.exec_module(config)
    del vars(config)["open"]
    config.__config__.read_string(_NO_CHECK)
    sys.modules[_CONFIG] = config
    vars(import_module("galpy.util"))["config"] = config


@cache
def _load_c_library() -> None:
    """galpy first tries it in a child Python, where a clash of OpenMP runtimes does no harm.

    That child imports galpy afresh, so it starts in a folder whose `.galpyrc` stops the check.
    """
    loader = import_module("galpy.util._load_extension_libs")
    with TemporaryDirectory() as folder:
        Path(folder, ".galpyrc").write_text(_NO_CHECK, encoding="utf-8")
        run = partial(subprocess.run, cwd=folder)
        vars(loader)["subprocess"] = SimpleNamespace(**vars(subprocess) | {"run": run})
        try:
            loader.load_libgalpy()
        finally:
            vars(loader)["subprocess"] = subprocess


def _folder() -> Path:
    if not (spec := find_spec("galpy")) or not spec.origin:
        raise VmduckError("Orbits need galpy. Install it with `pip install galpy`.")
    return Path(spec.origin).parent
