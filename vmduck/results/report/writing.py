"""Write the page and the figures' files."""

import io
from collections.abc import Callable
from pathlib import Path

from vmduck.errors import VmduckError
from vmduck.files import write_atomically
from vmduck.results.report.figures import Figures
from vmduck.results.report.page import render

_PAGE_START = b"<!DOCTYPE html>\n<!-- vmduck report -->"
_FIGURE_MARK = "Drawn by vmduck report"
_SIGNED = {"png": "Software", "pdf": "Creator"}  # the metadata field that carries the mark


def write_report(
    folder: str | Path,
    output: Path | None = None,
    *,
    figures_folder: Path | None = None,
    file_format: str = "png",
    max_panels: int = 300,
    force: bool = False,
    progress: Callable[[str], None] = lambda message: None,
) -> Path:
    """Write the page, by default into the workspace, and return its absolute path."""
    figures = Figures(folder)
    page = (output or figures.snapshot.workspace.folder / "report.html").expanduser().resolve()
    ranked = sorted(figures.results, key=lambda r: not r.row["significant"])
    left_out = {key for result in ranked[max_panels:] for key in (result.key, result.orbit_key)}
    names = [name for name in figures if name not in left_out]
    files = {}
    if figures_folder:
        figures_folder = figures_folder.expanduser()
        if figures_folder.exists() and not figures_folder.is_dir():
            raise VmduckError(f"{figures_folder} is a file. Give --figures a folder.")
        files = {name: figures_folder / f"{name}.{file_format}" for name in names}
    _check_target(page, force, lambda content: content.replace(b"\r", b"").startswith(_PAGE_START))
    for file in files.values():
        _check_target(file, force, lambda content: _FIGURE_MARK.encode() in content)
    for target in (page, *files.values()):
        target.parent.mkdir(parents=True, exist_ok=True)

    if left_out:
        progress(f"Only {max_panels} of {len(ranked)} results get panels. --max-panels adds more.")
    write_atomically(page, render(figures, ranked[:max_panels]))
    for done, (name, file) in enumerate(files.items()):
        if done % 50 == 0:
            progress(f"Drawing {len(files)} figures" + (f": {done} done." if done else "."))
        data, mark = io.BytesIO(), {_SIGNED[file_format]: _FIGURE_MARK}
        figures[name].savefig(data, format=file_format, dpi=200, metadata=mark)
        file.write_bytes(data.getvalue())
    return page


def _check_target(path: Path, force: bool, is_ours: Callable[[bytes], bool]) -> None:
    if not path.exists():
        return
    if not path.is_file():
        raise VmduckError(f"{path} is not a plain file. Name one, such as report.html.")
    with path.open("rb") as file:
        if not (force or is_ours(file.read(2**24))):
            raise VmduckError(
                f"{path} exists and is not from `vmduck report`. Choose another name, or add "
                "--force to replace it."
            )
