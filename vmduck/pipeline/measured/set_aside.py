"""Say which measured results a build does not use, and why."""

from collections.abc import Iterator, Mapping
from typing import Any

from vmduck.pipeline.measured.tables import CALIBRATION_RUNS, INJECTION_RUNS, STABILITY_RUNS
from vmduck.pipeline.measured.validity import changed_settings, is_same_search, usable_parts
from vmduck.pipeline.noise import DEFAULT_NOISE
from vmduck.warehouse.snapshot import Snapshot

# For each table: what it holds, what follows without it, and the command that fills it.
_WORDS = {
    CALIBRATION_RUNS.name: (
        "calibration",
        f"false-alarm figures come from {DEFAULT_NOISE}",
        "calibrate",
    ),
    STABILITY_RUNS.name: ("stability check", "`candidate_stability` is empty", "stability"),
    INJECTION_RUNS.name: ("injection test", "`injections` is empty", "inject"),
}


def set_aside_warnings(snapshot: Snapshot, values: Mapping[str, Any]) -> Iterator[str]:
    for table, (what, effect, command) in _WORDS.items():
        for part in snapshot.parts_of(table):
            if faults := part.meta.get("lost"):
                yield (
                    f"The stored {what} cannot be read: {faults}. So {effect}. Restore either "
                    f"file from a backup and build, or run `vmduck {command}` again."
                )
            elif not is_same_search(snapshot.graph, table, part):
                yield (
                    f"The {what} was made with another version of the search, by vmduck "
                    f"{part.version}, so {effect}. It is kept in `{table}`. "
                    f"Run `vmduck {command}` again."
                )
            elif keys := changed_settings(table, part, values):
                named = ", ".join(keys[:3]) + (" and more" if keys[3:] else "")
                yield (
                    f"The {what} was made with other settings ({named}), so {effect}. "
                    f"It is kept in `{table}`. Run `vmduck {command}` again."
                )
    yield from _changed_candidates(snapshot, values)


def _changed_candidates(snapshot: Snapshot, values: Mapping[str, Any]) -> Iterator[str]:
    if not snapshot.is_complete("candidate_stability"):
        return
    usable = usable_parts(snapshot.graph, snapshot.manifest, values)
    stored = sum(part.rows for part in usable[STABILITY_RUNS.name])
    shown, candidates = (
        sum(part.rows for part in snapshot.parts_of(table))
        for table in ("candidate_stability", "candidates")
    )
    if shown < min(stored, candidates):
        yield (
            f"Stability results that `candidate_stability` leaves out: {stored - shown}. The "
            "members or the threshold of their candidates have changed. They are kept in "
            f"`{STABILITY_RUNS.name}`. Run `vmduck stability` again."
        )
