"""Durable file operations, and text as any editor may have saved it."""

import codecs
import hashlib
import os
import uuid
from pathlib import Path

_WIDE = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def encoding_of(head: bytes) -> str:
    """Of a text file that begins with these bytes."""
    for mark, name in _WIDE.items():
        if head.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[:200:2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        # Numbers read alike in every code page, so a wrong guess changes no star.
        guess = from_bytes(head).best()
        return guess.encoding if guess and "utf" not in guess.encoding else "cp1252"
    return "utf-8"


def read_user_text(path: Path) -> str:
    """A small file that a person wrote: UTF-8, or UTF-16 or cp1252 as Windows saves them."""
    content = path.read_bytes()
    encoding = encoding_of(content)
    text = content.decode(encoding if encoding.startswith("utf") else "cp1252", "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n")


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def move_durably(source: Path, target: Path) -> None:
    """Rename a finished file, so that a crash leaves the old target or the whole new one."""
    flush(source)
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)
    if os.name == "posix":
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_atomically(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(text, encoding="utf-8")
        move_durably(draft, path)
    finally:
        draft.unlink(missing_ok=True)
