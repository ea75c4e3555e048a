"""Format 1 kept some results as JSON in the manifest's `meta`. Format 2 has them as source tables.

The columns here are those of format 2 as it began, and do not follow later changes to the tables.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from vmduck.errors import VmduckError

if TYPE_CHECKING:
    import pyarrow as pa

# For each key of `meta`: its table, and the columns of that.
_MOVED = {
    "calibration": (
        "calibration_runs",
        "name:string n_patches:int32 significances:list stream_sigmas:list",
    ),
    "candidate_stability": (
        "stability_runs",
        """checksum:string n_repeats:int32 n_regions:int32 n_as_candidate:int32
        n_as_protocluster:int32 min_significance:double max_significance:double min_sigma:double
        max_sigma:double""",
    ),
    "injections": (
        "injection_runs",
        """name:string round:int32 patch_id:int64 density:double width:double distance:double
        pm:double n_stars:int64 n_searchable:int64 stream_recovered:bool stream_id:int64
        stream_significance:double stream_purity:double stream_completeness:double
        candidate_recovered:bool candidate_id:int64 candidate_significance:double
        candidate_purity:double candidate_completeness:double protocluster_sigma:double
        fit_significance:double losses:string""",
    ),
}


class Moved(NamedTuple):
    key: str  # in the manifest's `meta`
    table: str
    rows: "pa.Table"
    meta: dict[str, Any]  # for its part


def tables_in_meta(meta: Mapping[str, Any], folder: Path) -> list[Moved]:
    """The results that a manifest of format 1 holds."""
    return [_moved(key, meta[key], folder) for key in _MOVED if key in meta]


def _moved(key: str, stored: Any, folder: Path) -> Moved:
    import pyarrow as pa

    table, columns = _MOVED[key]
    schema = pa.schema(
        (name, pa.list_(pa.float64()) if kind == "list" else pa.type_for_alias(kind))
        for name, kind in (column.split(":") for column in columns.split())
    )
    try:
        if key == "calibration":
            records = [{name: stored[name] for name in schema.names}]
            meta: dict[str, Any] = {"settings": dict(stored["settings"])}
        else:
            records, meta = stored["rows"], {}
        return Moved(key, table, pa.Table.from_pylist(records, schema), meta | {"version": "0.1.0"})
    except (KeyError, TypeError, ValueError, AttributeError):
        raise VmduckError(
            f'The results under "{key}" in {folder / "manifest.json"} are damaged. Restore that '
            'file from a backup, or give them up by removing that entry from its "meta".'
        ) from None
