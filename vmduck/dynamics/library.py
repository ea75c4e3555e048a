"""Load galpy without its check for updates, which contacts the internet and runs pip."""

import json
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from vmduck.errors import VmduckError

_CONFIG = "galpy.util.config"


def galpy(module: str) -> ModuleType:
    """One of its modules, such as `orbit`."""
    if "galpy" not in sys.modules:
        # The package reads this switch as it is imported, and offers no other way to set it.
        spec = spec_from_file_location(_CONFIG, _folder() / "util" / "config.py")
        assert spec and spec.loader
        config = sys.modules[_CONFIG] = module_from_spec(spec)
        spec.loader.exec_module(config)
        config.__config__.set("version-check", "do-check", "False")
        vars(import_module("galpy.util"))["config"] = config
    return import_module(f"galpy.{module}")


@cache
def named_objects() -> dict[str, Any]:
    """galpy's list of clusters and dwarfs, with their errors and other names."""
    return json.loads((_folder() / "orbit" / "named_objects.json").read_text(encoding="utf-8"))


def _folder() -> Path:
    if not (spec := find_spec("galpy")) or not spec.origin:
        raise VmduckError("Orbits need galpy. Install it with `pip install galpy`.")
    return Path(spec.origin).parent
