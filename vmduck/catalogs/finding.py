"""The files that folders and globs stand for."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vmduck.catalogs.formats.opening import split_titles
from vmduck.catalogs.reading import Catalog
from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter

_DATA = re.compile(r"\.(parquet|parq|pq|fits?|fts|vot|votable|xml|[ect]?[ct]sv)(\.gz)?$", re.I)
_MAYBE = re.compile(r"\.(feather|arrow|h5|hdf5?|np[yz]|json|tbl|ipac|mrt|dat|txt)(\.gz)?$", re.I)
_MAGIC = (b"PAR1", b"SIMPLE  =", b"# %ECSV")
# Mock truth tables, and the bookkeeping of HATS folders.
_NOT_STARS = re.compile(
    r".*\.truth\.parquet|partition_(join_)?info\.csv|(point_map|skymap.*)\.fits"
    r"|data_thumbnail\.parquet|per_\w+_statistics\.parquet|.*\.(tmp|part)|[._].*"
)


def expand(sources: Sequence[Any], workspace: Path, reporter: Reporter) -> list[Any]:
    """Paths of files, in a stable order. Tables in memory pass through."""
    found: list[Any] = []
    for source in sources:
        if not isinstance(source, str | os.PathLike):
            found.append(source)
            continue
        path = Path(source).expanduser()
        if split_titles(path)[0].is_file():
            # A shell expands a glob before we see it.
            if len(sources) > 1 and path.name.endswith(".truth.parquet"):
                reporter.note(f"Skipped {path}, a truth table.")
            else:
                found.append(path)
            continue
        matches = glob.iglob(str(path), recursive=True)  # noqa: PTH207
        roots = [path] if path.is_dir() else map(Path, matches)
        files = sorted({file for root in roots for file in _files(root, workspace)})
        if not files and not path.is_dir():
            raise VmduckError(f"There is no file {source}. Check the path.")
        data = {file: _is_data(file) for file in files}
        if skipped := [file.name for file in files if not data[file]]:
            names = ", ".join(skipped[:5]) + (", ..." if len(skipped) > 5 else "")
            reporter.note(f"Skipped what is not a star catalogue in {source}: {names}")
        if not any(data.values()):
            raise VmduckError(
                f"{source} holds no table of stars, such as a Parquet, FITS or CSV file."
            )
        found += [file for file in files if data[file]]
    return found


def _files(root: Path, workspace: Path) -> list[Path]:
    files = [root]
    for folder, children, names in os.walk(root):
        children[:] = [
            name
            for name in children
            if name[0] not in "._"
            and Path(folder, name).resolve() != workspace
            and not _is_beside_stars(Path(folder, name))
        ]
        files += [Path(folder, name) for name in names]
    return [file for file in files if file.is_file()]


def _is_beside_stars(folder: Path) -> bool:
    """A HATS collection keeps indexes, and copies of the stars at its cells' margins."""
    files = [
        path for name in ("hats.properties", "properties") if (path := folder / name).is_file()
    ]
    kind = rb"dataproduct_type\s*=\s*(index|margin|association|map)"
    return any(re.search(kind, path.read_bytes()) for path in files)


def _has_positions(file: Path) -> bool:
    try:
        return Catalog(file).has_positions
    except VmduckError:
        return False


def _is_data(file: Path) -> bool:
    if _NOT_STARS.fullmatch(file.name):
        return False
    if _DATA.search(file.name) or not os.access(file, os.R_OK):
        return True
    if _MAYBE.search(file.name) and _has_positions(file):
        return True
    with file.open("rb") as stream:
        head = stream.read(1024)
    has_header = re.search(rb"(?im)(^|[,;\t])ra(_icrs)?[,;\t](.*[,;\t])?de(c|_icrs)\b", head)
    return head.startswith(_MAGIC) or b"<VOTABLE" in head or bool(has_header)
