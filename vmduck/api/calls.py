"""What every public function does first and last: check types, and word errors for Python."""

import functools
import inspect
import os
import re
from collections.abc import Callable, Collection, Mapping
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, get_args, get_origin

from vmduck.errors import VmduckError

P = ParamSpec("P")
T = TypeVar("T")

_KINDS: dict[Any, tuple[type, str]] = {
    str: (str, "text"),
    Path: (os.PathLike, "a path"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    Mapping: (Mapping, "a dict"),
    NoneType: (NoneType, "None"),
}
_HINT = "\nIn Python, "
_RENAMED = {
    "patch": "patches",
    "add_patch": "add_patches",
    "column": "columns",
    "set": "settings",
    "candidate": "candidates",
}
_FUNCTIONS = (
    "build|calibrate|check|crossmatch|demo|export|fetch|ingest|inject|note|orbits|report|status"
)


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Check the arguments of plain types, and say what the flags in an error are called here."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: P.args, **options: P.kwargs) -> T:
        for name, value in signature.bind(*args, **options).arguments.items():
            _check_type(name, value, signature.parameters[name].annotation)
        try:
            return function(*args, **options)
        except VmduckError as error:
            if hints := _hints(str(error), signature.parameters):
                error.args = (f"{error}{_HINT}{', '.join(hints)}.",)
            raise

    return call


def without_hint(message: str) -> str:
    """The message as the command line gives it."""
    return message.partition(_HINT)[0]


def check_choice(name: str, value: str | None, choices: Collection[str]) -> None:
    if value is not None and value not in choices:
        raise VmduckError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")


def _check_type(name: str, value: Any, annotation: Any) -> None:
    allowed = get_args(annotation) if isinstance(annotation, UnionType) else [annotation]
    kinds = [_KINDS.get(get_origin(kind) or kind) for kind in allowed]
    known = dict(filter(None, kinds))
    if len(known) == len(kinds) and not isinstance(value, tuple(known)):
        words = " or ".join(known.values())
        raise VmduckError(f"{name} must be {words}, not {type(value).__name__}.")
    if name == "columns" and not all(
        isinstance(text, str) for pair in (value or {}).items() for text in pair
    ):
        raise VmduckError('columns must map names to names, as in {"ra": "alpha"}.')


def _hints(message: str, parameters: Mapping[str, inspect.Parameter]) -> list[str]:
    hints = ["-w is the first argument"] if re.search(r" -w\b", message) else []
    for flag in re.findall(r"(?<![\w/-])--([a-z][a-z-]*)", message):
        name = flag.replace("-", "_")
        name = name if name in parameters else _RENAMED.get(name, name)
        if name in parameters:
            value = "True" if parameters[name].annotation is bool else "..."
            hints.append(f"--{flag} is {name}={value}")
    for command in re.findall(rf"`vmduck ({_FUNCTIONS})\b", message):
        hints.append(f"`vmduck {command}` is vmduck.{command}()")
    return list(dict.fromkeys(hints))
