"""What `dust.source` may be, and how its file is read."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from vmduck.errors import VmduckError
from vmduck.files import checksum
from vmduck.settings.sections import DustSection
from vmduck.skymaps.options import AUTO, OPTIONS, MapFile

OWN_SOURCES = ("stars", "column", "none")
DUSTMAPS = {
    "dustmaps:sfd": ("sfd", "SFDQuery"),
    "dustmaps:csfd": ("csfd", "CSFDQuery"),
    "dustmaps:planck": ("planck", "PlanckQuery"),
}


def resolved_source(dust: DustSection, folder: Path) -> dict[str, Any]:
    """The values that steps read. A file counts by its contents, as well as by its place.

    `dust.reading` has the options, and what they lead to. A plain map with no options has none,
    so its fingerprint is that of the releases that took its numbers as they stood.
    """
    if dust.source in (*OWN_SOURCES, *DUSTMAPS):
        return {"dust.source": dust.source}
    path = (folder / Path(dust.source).expanduser()).resolve()
    if not path.is_file():  # only a build needs it
        return {"dust.source": str(path)}
    facts, options = path.stat(), [getattr(dust, name) for name in OPTIONS]
    file, state = MapFile(path, *options), (facts.st_mtime_ns, facts.st_size)
    values: dict[str, Any] = {"dust.source": str(path), "dust.checksum": _checksum(path, *state)}
    if (departure := _departure(file, *state)) or file != MapFile(path):
        values["dust.reading"] = [*options, departure]
    return values


def dust_file(values: Mapping[str, Any]) -> MapFile:
    """From the values of `resolved_source`."""
    column, extension, ordering, frame = values.get("dust.reading", [AUTO] * 4)[:4]
    return MapFile(Path(values["dust.source"]), column, extension, ordering, frame, "dust")


def with_new_source(changes: dict[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    """The options of one file do not pass to the next."""
    if "dust.source" not in changes:
        return changes
    source = _absolute(changes["dust.source"])
    outdated = [f"dust.{name}" for name in OPTIONS] if source != stored.get("dust.source") else []
    return {key: AUTO for key in outdated if key in stored} | changes | {"dust.source": source}


def _absolute(source: object) -> object:
    """A new setting's file is named from the present folder, and is saved by its whole path."""
    if not isinstance(source, str | Path) or source in (*OWN_SOURCES, *DUSTMAPS):
        return source
    path = Path(source).expanduser()
    if not path.is_file():
        raise VmduckError(
            f"dust.source is {str(source)!r}, which is no file. Give a HEALPix map, or one of "
            f"{', '.join([*OWN_SOURCES, *DUSTMAPS])}."
        )
    return str(path.resolve())


@lru_cache(maxsize=4)
def _checksum(path: Path, *_: int) -> str:
    return checksum(path)


@lru_cache(maxsize=4)
def _departure(file: MapFile, *_: int) -> str:
    from vmduck.skymaps.quantities import REDDENING
    from vmduck.skymaps.reading import departure

    try:
        return departure(file, REDDENING)
    except VmduckError:  # for a build to report
        return ""
