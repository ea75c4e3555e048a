"""Write, remove and list the user's notes and verdicts."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from vmduck.errors import VmduckError, did_you_mean
from vmduck.pipeline.graph import tasks, workspace_graph
from vmduck.pipeline.naming.keeping import keep, mend
from vmduck.pipeline.naming.registry import PREFIX
from vmduck.pipeline.naming.tables import NOTE_ENTRIES
from vmduck.query.reading import reading
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.freshness import stale_steps
from vmduck.warehouse.jobs import Job
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.runner import Hardware
from vmduck.warehouse.snapshot import Snapshot
from vmduck.warehouse.workspace import Workspace

VERDICTS = ("confirmed", "likely", "doubtful", "rejected", "none")
_LISTING = """
    SELECT note_id, coalesce(alias_of, e.designation) AS stream, candidate_id, verdict, note,
        written, e.designation
    FROM note_entries AS e
    LEFT JOIN designations USING (designation)
    LEFT JOIN candidates AS c ON c.designation = coalesce(alias_of, e.designation)
    ORDER BY note_id
"""


class Entry(NamedTuple):
    """A note or a verdict. `designation` is its stream's name now, and `written_on` then."""

    note_id: int
    designation: str
    candidate_id: int | None
    verdict: str | None
    note: str | None
    written: str
    written_on: str


@dataclass(frozen=True)
class _Stream:
    named: str  # the designation or alias that was asked for
    designation: str


def annotate(
    workspace: Workspace,
    candidate: str | int | None,
    text: str | None,
    verdict: str | None,
    remove: int | None,
    reporter: Reporter,
) -> list[Entry]:
    """Make the changes given, and return the entries of that stream, or else of all."""
    text, verdict = _checked_text(text), _checked_verdict(verdict)
    if candidate is None and (text or verdict):
        raise VmduckError("Name the candidate, by its designation or its candidate_id.")
    if not (text or verdict or remove is not None):
        snapshot = _snapshot(workspace)
        return _entries(snapshot, _find(snapshot, candidate))
    with workspace.writing(sweep=False):
        mend(workspace, reporter)
        snapshot = _snapshot(workspace)
        stream = _find(snapshot, candidate)
        with reading(snapshot) as con:
            rows = con.table(NOTE_ENTRIES.name).order("note_id").to_arrow_table().to_pylist()
        last = max((row["note_id"] for row in rows), default=0)
        if remove is not None:
            _remove(rows, remove, _entries(snapshot, stream), reporter)
        new = []
        if stream and text:
            new.append({"designation": stream.named, "note": text})
        if stream and verdict:
            new.append({"designation": stream.designation, "verdict": verdict})
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        rows += [row | {"note_id": n, "written": now} for n, row in enumerate(new, last + 1)]
        keep(workspace, snapshot.graph, {NOTE_ENTRIES: rows})
        _recount(_snapshot(workspace))
        return _entries(_snapshot(workspace), stream)


def designation_of(snapshot: Snapshot, candidate: str | int) -> str:
    """The present name of a candidate that is given by any of its names, or by its id."""
    stream = _find(snapshot, candidate)
    assert stream
    return stream.designation


def _snapshot(workspace: Workspace) -> Snapshot:
    return Snapshot(workspace, workspace_graph(workspace))


def _checked_text(text: str | None) -> str | None:
    if text is None:
        return None
    if not isinstance(text, str) or not text.strip():
        raise VmduckError("A note needs some text. To delete one, use --remove with its note_id.")
    if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", text):
        raise VmduckError("The note holds control characters or is not UTF-8. Give plain text.")
    return re.sub(r"\r\n?", "\n", text).strip()


def _checked_verdict(verdict: str | None) -> str | None:
    if verdict is None:
        return None
    if (word := str(verdict).strip().lower()) not in VERDICTS:
        raise VmduckError(
            f"{verdict!r} is not a verdict. Use {', '.join(VERDICTS[:-1])}, or none to clear it."
        )
    return word


def _find(snapshot: Snapshot, candidate: str | int | None) -> _Stream | None:
    if candidate is None:
        return None
    with reading(snapshot) as con:
        names = con.sql("SELECT designation, alias_of FROM designations").fetchall()
        ranks = dict(
            con.sql("SELECT candidate_id::VARCHAR, designation FROM candidates").fetchall()
        )
    wanted = _plain(ranks.get(str(candidate).strip()) or str(candidate))
    for name, alias_of in names:
        if _plain(name) == wanted:
            return _Stream(name, alias_of or name)
    if not snapshot.is_complete("candidates") or None in ranks.values():
        hint = " The candidates have no names until `vmduck build` has finished."
    else:
        hint = did_you_mean(PREFIX + wanted, [name for name, _ in names]) or (
            ' `vmduck sql "SELECT candidate_id, designation FROM candidates"` lists them.'
        )
    raise VmduckError(f"There is no candidate {str(candidate)!r}.{hint}")


def _plain(name: str) -> str:
    """Case, blanks, the prefix and a typeset minus sign make no difference."""
    return "".join(name.upper().replace("−", "-").split()).removeprefix(PREFIX.strip())


def _entries(snapshot: Snapshot, stream: _Stream | None) -> list[Entry]:
    with reading(snapshot) as con:
        entries = [Entry(*row) for row in con.sql(_LISTING).fetchall()]
    return [entry for entry in entries if not stream or entry.designation == stream.designation]


def _remove(rows: list[dict[str, Any]], note_id: int, own: list[Entry], reporter: Reporter) -> None:
    entry = next((entry for entry in own if entry.note_id == note_id), None)
    if entry is None:
        raise VmduckError(f"There is no entry {note_id!r} to remove here. `vmduck note` lists all.")
    rows[:] = [row for row in rows if row["note_id"] != note_id]
    reporter.note(f"Removing from {entry.designation}: {entry.note or entry.verdict}")


def _recount(snapshot: Snapshot) -> None:
    """The view shows the notes already. This keeps `status` from calling it stale."""
    workspace, graph = snapshot.workspace, snapshot.graph
    steps = graph.needed_for(["candidate_notes"])
    try:
        work = tasks(snapshot.manifest, SettingsFile(workspace.folder).values)
    except VmduckError:  # broken settings are for the next build to report
        return
    stale = stale_steps(workspace, graph, work, steps, thorough=False)
    if [step for own in stale.values() for step in own] == steps[-1:]:
        Job(workspace, lambda _: graph, ("candidate_notes",), Hardware(1)).run(work[-1], Reporter())
