"""What `dust.source` may be."""

from functools import lru_cache
from pathlib import Path

from vmduck.errors import VmduckError
from vmduck.files import checksum

OWN_SOURCES = ("stars", "column", "none")
DUSTMAPS = {
    "dustmaps:sfd": ("sfd", "SFDQuery"),
    "dustmaps:csfd": ("csfd", "CSFDQuery"),
    "dustmaps:planck": ("planck", "PlanckQuery"),
}


def resolved_source(source: str, folder: Path) -> dict[str, str]:
    """The values that steps read. A file counts by its contents, as well as by its place."""
    if source in (*OWN_SOURCES, *DUSTMAPS):
        return {"dust.source": source}
    path = (folder / Path(source).expanduser()).resolve()
    if not path.is_file():  # only a build needs it
        return {"dust.source": str(path)}
    facts = path.stat()
    return {
        "dust.source": str(path),
        "dust.checksum": _checksum(path, facts.st_mtime_ns, facts.st_size),
    }


def absolute_source(source: object) -> object:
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
