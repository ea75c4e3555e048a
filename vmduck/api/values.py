"""Natural Python values, in the forms that the library takes."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from vmduck.errors import VmduckError

DEFAULT_WORKSPACE = "vmduck-workspace"


def optional_path(path: str | Path | None) -> Path | None:
    return None if path is None else Path(path)


def sources(value: Any) -> list[Any]:
    """One file or table, or several. A table is iterable too, so it must not be taken apart."""
    if value is None:
        return []
    several = isinstance(value, list | tuple | Iterator) and not hasattr(value, "schema")
    return list(value) if several else [value]


def several(value: Any) -> list[Any]:
    """One plain value, or any collection of them."""
    if value is None:
        return []
    alone = isinstance(value, str | Mapping) or not isinstance(value, Iterable)
    return [value] if alone else list(value)


def numbers(name: str, value: Any, kind: type = Real) -> list[Any]:
    found = several(value)
    if not all(isinstance(item, kind) for item in found):
        words = "number" if kind is Real else "whole number"
        raise VmduckError(f"{name} must be a {words} or a list of them; got {value!r}.")
    return list(dict.fromkeys(map(float if kind is Real else int, found)))


def position(value: Any) -> str:
    """A pair or triple as the text that the command line takes."""
    return ",".join(map(str, several(value)))


def positions(value: Any) -> list[str]:
    """One pair or text, or several."""
    found = several(value)
    is_pair = len(found) == 2 and all(isinstance(item, Real) for item in found)
    return [position(item) for item in ([found] if is_pair else found)]


@contextmanager
def as_files(value: Any) -> Iterator[list[Path]]:
    """The paths of files and tables. A table is saved for the while, as `table` or `table-N`."""
    given = sources(value)
    if all(isinstance(source, str | os.PathLike) for source in given):
        yield [Path(source) for source in given]
        return
    from vmduck.catalogs.saving import save_table

    with TemporaryDirectory(prefix="vmduck-") as folder:
        try:
            yield [
                Path(source)
                if isinstance(source, str | os.PathLike)
                else save_table(source, Path(folder, f"table-{n}" if given[1:] else "table"))
                for n, source in enumerate(given, 1)
            ]
        except VmduckError as error:
            error.args = (str(error).replace(folder + os.sep, "your "),)
            raise
