"""Whether stored results describe the search that this vmduck and the present settings make.

A part's `meta["search"]` and `meta["settings"]` are to it what a fingerprint is to a built table.
"""

import json
from collections.abc import Mapping
from typing import Any

from vmduck.pipeline.measured.search_version import search_version
from vmduck.pipeline.measured.tables import INJECTION_RUNS, MEASURED
from vmduck.settings.file import flatten
from vmduck.settings.sections import Settings
from vmduck.warehouse.graph import Graph
from vmduck.warehouse.workspace import Manifest, Part

# These choose the patches, or what follows the search, and change nothing within a patch.
_PLACES = ("patch.centres", "patch.added", "patch.layout", "orbit.")
# These change which fits are shown, or which random sky is searched, but not how noisy it is.
# If they affect a candidate, that shows in the checksum of its stability.
# A calibration says itself which guided search it ran.
_SHOWN = ("candidate.", "guided.", "growth.all_stars_above", "stream.min_sigma", "seed")


def stamp(graph: Graph, table: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The `meta` of results that are measured now."""
    return {"search": search_version(graph, table), "settings": _settings_for(table, values)}


def is_same_search(graph: Graph, table: str, part: Part) -> bool:
    """Results from before vmduck 0.3.0 have no stamp, and are of an older search."""
    return part.meta.get("search") == search_version(graph, table)


def changed_settings(table: str, part: Part, values: Mapping[str, Any]) -> list[str]:
    """The settings that differ from those that a part of the same search was measured with."""
    # A setting that is newer than the results counts as its default.
    defaults = flatten(Settings().model_dump(mode="json", exclude={"model"}))
    then, now = _settings_for(table, defaults | part.meta["settings"]), _settings_for(table, values)
    return sorted(key for key in then.keys() | now.keys() if then.get(key) != now.get(key))


def usable_parts(
    graph: Graph, manifest: Manifest, values: Mapping[str, Any]
) -> dict[str, list[Part]]:
    """What the sky's steps may read. Other parts stay, and return with their settings."""
    return {
        table.name: [
            part
            for part in manifest.sources.get(table.name, [])
            if not part.meta.get("lost")
            and is_same_search(graph, table.name, part)
            and not changed_settings(table.name, part, values)
        ]
        for table in MEASURED
    }


def _settings_for(table: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that this table's results hold for, as JSON stores them."""
    harmless = _PLACES if table == INJECTION_RUNS.name else _PLACES + _SHOWN
    kept = {k: v for k, v in values.items() if not k.startswith(harmless)}
    if kept.get("guided.search"):
        kept["orbit.potential"] = values["orbit.potential"]
    return json.loads(json.dumps(kept))
