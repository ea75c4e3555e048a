"""Tell a file's format from its content, and open it."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path

from vmduck.catalogs.formats.arrays import read_hdf5, read_numpy
from vmduck.catalogs.formats.base import RawTable, open_bytes
from vmduck.catalogs.formats.columnar import read_feather, read_parquet
from vmduck.catalogs.formats.journals import read_whole_text
from vmduck.catalogs.formats.text import read_text
from vmduck.catalogs.formats.votable import read_votable
from vmduck.files import encoding_of

_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a spreadsheet. Unpack it, or save it as CSV",
    b"\x80": "a pickle, which is never opened. Save the table as Parquet or FITS",
    b"%PDF": "a PDF, not a table",
    b"BZh": "compressed with bzip2. Unpack it",
    b"\xfd7zXZ": "compressed with xz. Unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it",
}
_HEAD = 16_384


def split_titles(path: Path) -> tuple[Path, list[str]]:
    """The file and the tables that FILE[NAME] or FILE[NAME,NAME] names, as in CFITSIO."""
    if (found := re.fullmatch(r"(?s)(.+)\[([^\[\]]+)\]", str(path))) and not path.exists():
        return Path(found[1]), [title.strip() for title in found[2].split(",")]
    return path, []


def short_name(path: Path) -> str:
    """Without its folders. A group's name may hold slashes too."""
    file, titles = split_titles(path)
    return f"{file.name}[{','.join(titles)}]" if titles else file.name


def open_tables(path: Path, is_known: Callable[[str], bool]) -> list[RawTable]:
    """FITS and HDF5 files may hold several. `is_known` says which names mark a header."""
    with open_bytes(path) as stream:
        head = stream.read(_HEAD)
    if not head.strip():
        raise ValueError("it is empty")
    if head.startswith(b"\x89HDF"):
        return read_hdf5(path, is_known)
    if head.startswith(b"SIMPLE  ="):
        from vmduck.catalogs.formats.fits import read_fits

        return read_fits(path)
    return [_only_table(path, head, is_known)]


def _only_table(path: Path, head: bytes, is_known: Callable[[str], bool]) -> RawTable:
    if head.startswith(b"\x93NUMPY") or (head.startswith(b"PK") and _is_npz(path)):
        return read_numpy(path)
    for mark, kind in _FOREIGN.items():
        if head.startswith(mark):
            raise ValueError(f"it is {kind}")
    if head.startswith(b"PAR1"):
        return read_parquet(path)
    if head.startswith((b"ARROW1", b"FEA1", b"\xff\xff\xff\xff")):
        return read_feather(path)
    if re.search(rb"<(\w+:)?VOTABLE", head):
        return read_votable(path)
    text = re.sub(r"\r\n?", "\n", head.decode(encoding_of(head), "replace").lstrip("\ufeff"))
    if re.search(r"<(\w+:)?VOTABLE", text):
        raise ValueError("it is a VOTable in UTF-16 or UTF-32. Save it as UTF-8")
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.I):
        raise ValueError("it is a web page or XML, not a table. Download it again")
    return read_whole_text(path, text) or read_text(path, is_known)


def _is_npz(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return all(name.endswith(".npy") for name in archive.namelist())
    except zipfile.BadZipFile:
        return False
