"""The version of the search that a measured result describes."""

import hashlib
import json
import re
from collections.abc import Iterable

from vmduck.files import checksum
from vmduck.pipeline.measured.tables import CALIBRATION_RUNS, INJECTION_RUNS, STABILITY_RUNS
from vmduck.pipeline.naming.tables import CANDIDATE_NAMES
from vmduck.pipeline.noise import GUIDED_NOISE_FILE, NOISE_FILE, STREAM_NOISE_FILE
from vmduck.settings.file import flatten
from vmduck.settings.sections import Settings
from vmduck.warehouse.graph import Graph

# The tables that each experiment reads its results from.
_MEASURED_FROM = {
    CALIBRATION_RUNS.name: ("fitted_streams", "streams"),
    STABILITY_RUNS.name: ("candidate_members", "protocluster_stars"),
    INJECTION_RUNS.name: ("candidate_members", "protocluster_stars", "streams", "stream_members"),
}
_MACRO = re.compile(r"MACRO (\w+) ([^;]*)")


def search_version(graph: Graph, table: str) -> str:
    """A digest of the SQL, the macros and the Python steps' versions behind a measured table.

    The built-in noise and the naming of candidates are left out: they change nothing that is found.
    """
    return _version_behind(graph, _MEASURED_FROM[table])


def default_search(graph: Graph, table: str) -> str:
    """A digest of the search behind a table, and of the default settings that it reads."""
    values = flatten(Settings().model_dump(mode="json"))
    read = {step.name: step.settings_read(values) for step in graph.needed_for([table])}
    text = _version_behind(graph, [table]) + json.dumps(read, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _version_behind(graph: Graph, tables: Iterable[str]) -> str:
    steps = [s for s in graph.needed_for(tables) if s.name != CANDIDATE_NAMES.name]
    text = "\n".join(sorted(f"{step.name} {step.definition}" for step in steps))
    for file in (NOISE_FILE, GUIDED_NOISE_FILE, STREAM_NOISE_FILE):
        text = text.replace(checksum(file), "")
    for name, body in reversed(_MACRO.findall(graph.macro_definition)):  # each calls earlier ones
        if re.search(rf"\b{name} \(", text):
            text += f"\n{name} {body}"
    return hashlib.sha256(text.encode()).hexdigest()[:16]
