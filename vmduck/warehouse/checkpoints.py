"""The finished parts of a long step. They outlive a kill, and serve again if their inputs stay.

A part is a tree of dataclasses, sequences, numbers and arrays, stored as JSON and plain arrays in
one `.npz` file. Reading one runs no code but the classes that the step names.
"""

import hashlib
import json
import re
import uuid
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vmduck.files import move_durably

_OWN_FILE = re.compile(r"[0-9a-f]{32}\.npz|\.[0-9a-f]{32}\.tmp")


@dataclass(frozen=True)
class Packed:
    """A value in a form that is the same, bit for bit, in every process and on disk."""

    tree: str
    arrays: list[np.ndarray]

    @classmethod
    def of(cls, value: Any) -> "Packed":
        arrays: list[np.ndarray] = []
        return cls(json.dumps(_packed(value, arrays)), arrays)

    def value(self, classes: Iterable[type]) -> Any:
        return _unpacked(json.loads(self.tree), self.arrays, {c.__name__: c for c in classes})

    def digest(self) -> str:
        digest = hashlib.sha256(self.tree.encode())
        for array in self.arrays:
            digest.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
        return digest.hexdigest()[:32]

    def write(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("wb") as file:
                np.savez(file, np.frombuffer(self.tree.encode(), np.uint8), *self.arrays)
            move_durably(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    def read(cls, path: Path) -> "Packed | None":
        """None if the file is missing or damaged."""
        try:
            with path.open("rb") as file, np.load(file) as stored:
                tree, *arrays = (stored[name] for name in stored.files)
            return cls(tree.tobytes().decode(), arrays)
        except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile):
            return None


@dataclass(frozen=True)
class Checkpoints:
    """Those of one step. `definition` is the step's, so a new version finds none."""

    folder: Path
    definition: str
    _wanted: set[Path] = field(default_factory=set)

    def path(self, question: Packed) -> Path:
        """Where the answer to it is kept."""
        path = self.folder / f"{Packed.of([self.definition, question.digest()]).digest()}.npz"
        self._wanted.add(path)
        return path

    def sweep(self) -> None:
        """Once the step is published, delete the parts that it did not ask for."""
        for path in self.folder.glob("*"):
            if path not in self._wanted and _OWN_FILE.fullmatch(path.name):
                path.unlink(missing_ok=True)


def _packed(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        arrays.append(np.array(value, order="C"))
        return {"array": len(arrays) - 1}
    if isinstance(value, list):
        return [_packed(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": [_packed(item, arrays) for item in value]}
    if is_dataclass(value):
        own = {f.name: _packed(getattr(value, f.name), arrays) for f in fields(value)}
        return {"class": type(value).__name__, "fields": own}
    return value


def _unpacked(tree: Any, arrays: list[np.ndarray], classes: Mapping[str, type]) -> Any:
    if isinstance(tree, list):
        return [_unpacked(item, arrays, classes) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "array" in tree:
        return arrays[tree["array"]].copy()[()]
    if "tuple" in tree:
        return tuple(_unpacked(tree["tuple"], arrays, classes))
    own = {name: _unpacked(item, arrays, classes) for name, item in tree["fields"].items()}
    return classes[tree["class"]](**own)
