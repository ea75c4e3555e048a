"""Compare the results with other catalogues."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from vmduck.api.calls import check_choice, public
from vmduck.api.fetching import password_of
from vmduck.api.values import as_files, optional_path, sources
from vmduck.errors import VmduckError
from vmduck.query.display import Block, Summary


@public
def crossmatch(
    workspace: str | Path,
    kind: str,
    files: Any = None,
    *,
    tracks: str | Path | None = None,
    neighbours: Any = None,
    url: str | None = None,
    user: str | None = None,
    password: str | Callable[[], str] | None = None,
    by: str | None = None,
    radius: float | None = None,
    epoch: float | None = None,
    name: str | None = None,
    name_column: str | None = None,
    columns: Mapping[str, str] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    quiet: bool = False,
) -> Summary:
    """Compare the results with known streams, Gaia DR3, or your own files or tables.

    - `"galstreams"` fills `known_matches` and `known_missed`. It takes `tracks`.
    - `"gaia-dr3"` fills `dr3_matches` from `files`, or else from the archive. It takes
      `neighbours`, `radius`, `url`, and `user` and `password` as `fetch` does.
    - `"stars"` fills `catalog_matches` and `catalog_status` from one file. It takes `by`, `radius`,
      `epoch`, `name`, `columns`, `out` and `force`.
    - `"objects"` fills `object_names` from one file, which the labels use too. It takes `radius`,
      `name_column`, `name` and `columns`.
    - `"forget"` removes the cross-match whose name follows.

    `radius` is in arcseconds: 1 by default, and 1800 for objects. A table's default `name` is
    `table`, and a match replaces an earlier one of the same name. A path such as
    `"lists.h5[beta]"` picks one of a file's tables.

    >>> crossmatch("w", "stars", members, name="mine", by="id")  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.results.crossmatch import matching

    kinds: dict[str, Callable[..., list[Block]]] = {
        "galstreams": matching.match_galstreams,
        "gaia-dr3": matching.match_dr3,
        "stars": matching.match_stars,
        "objects": matching.match_objects,
        "forget": matching.forget,
    }
    check_choice("kind", kind, kinds)
    check_choice("by", by, ("position", "id"))
    if kind == "forget" and name is None and isinstance(files, str):
        name, files = files, None
    if kind == "forget" and name is None:
        raise VmduckError('Name what to forget, as in crossmatch(w, "forget", "galstreams").')
    if kind in ("stars", "objects") and len(sources(files)) != 1:
        raise VmduckError(f'Give one file or table, as in crossmatch(w, "{kind}", "mine.csv").')
    if len(sources(neighbours)) > 1:
        raise VmduckError("neighbours must be one file or table.")

    folder, takes = Path(workspace), inspect.signature(kinds[kind]).parameters
    with (
        ConsoleReporter(quiet) as reporter,
        as_files(files) as paths,
        as_files(neighbours) as links,
    ):
        given = {
            "tracks": optional_path(tracks),
            "neighbours": links[0] if links else None,
            "url": url,
            "user": user,
            "password": password_of(password) if user and not paths else None,
            "by": by,
            "radius": radius,
            "epoch": epoch,
            "name": name,
            "name_column": name_column,
            "columns": columns,
            "out": optional_path(out),
            "force": force or None,
        }
        options: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
        if "file" in takes:
            options["file"] = paths[0]
        elif paths or "files" in takes:
            options["files"] = paths
        if unused := sorted(options.keys() - takes.keys()):
            raise VmduckError(
                f"The {kind} cross-match takes no {' or '.join(unused)}. Leave it out."
            )
        return Summary(folder, kinds[kind](folder, reporter, **options), optional_path(out))
