"""Choose among several columns that could be one standard column, and say when that is in doubt."""

import re
from collections.abc import Callable, Mapping
from statistics import median

import pyarrow as pa
import pyarrow.compute as pc

from vmduck.catalogs.columns import BP, GALACTIC, RP, UNITS, find_column, plain_name, ranked_names
from vmduck.catalogs.values import numbers
from vmduck.errors import VmduckError, did_you_mean

UNUSED = "none"  # --column NAME=none
_GAIA_ID = r"^\W*(gaia\s*e?dr\d\s*)?\+?(\d{10,19}(\.0*)?|\d[.,]\d+e\+?1\d)\W*$"
_SURVEY_BANDS = {"r", "i", "z", "rmag", "imag", "zmag"}
Sample = Callable[[list[str]], pa.Table]


def choose_columns(
    names: list[str], chosen: Mapping[str, str], label: str, sample: Sample | None = None
) -> tuple[dict[str, str], list[str]]:
    """Each standard name that a table has, with its own name for it. Then any doubts, in words.

    `sample` gives the first rows of some columns.
    """
    mapping, unused = _named(names, chosen, label)
    free = [name for name in names if name not in mapping.values()]
    options = {s: own for s, own in ranked_names(free).items() if s not in (*mapping, *unused)}
    doubts = _drop_survey_g(options, names)
    if sample:
        _check_contents(options, sample)
    best = {s: [n for rank, n in own if rank == own[0][0]] for s, own in options.items() if own}
    # In a join of two tables, Gaia's columns stand together.
    anchor = median([names.index(own[0]) for own in best.values() if len(own) == 1] or [0])
    for standard, own in best.items():
        mapping[standard] = min(own[::-1], key=lambda name: abs(names.index(name) - anchor))
    if twice := [standard for standard, own in best.items() if len(own) > 1]:
        pairs = ", ".join(f"{s}={mapping[s]} (column {names.index(mapping[s]) + 1})" for s in twice)
        doubts.append(
            f"{', '.join(twice)} occur twice or more. Those beside Gaia's are used: {pairs}. "
            f"Choose others with --column {twice[0]}=NAME."
        )
    picked = {name.lower() for name in chosen}
    if {BP, RP} <= mapping.keys() and {BP, RP} & picked and "bp_rp" not in picked:
        mapping.pop("bp_rp", None)
    if "bp_rp" in mapping or not {BP, RP} <= mapping.keys():
        mapping = {name: own for name, own in mapping.items() if name not in (BP, RP)}
    return {name: mapping[name] for name in UNITS if name in mapping}, doubts


def _named(
    names: list[str], chosen: Mapping[str, str], label: str
) -> tuple[dict[str, str], set[str]]:
    mapping, unused = {}, set()
    for standard, own in chosen.items():
        if standard.lower() not in UNITS:
            raise VmduckError(
                f"--column {standard}={own}: the name before = must be one of {', '.join(UNITS)}."
            )
        if found := find_column(names, own):
            mapping[standard.lower()] = found
        elif own.lower() == UNUSED:
            unused.add(standard.lower())
        else:
            raise VmduckError(f"{label} has no column {own!r}.{did_you_mean(own, names)}")
    if tuple(plain_name(mapping.get(axis, "")) for axis in ("ra", "dec")) in GALACTIC:
        raise VmduckError(
            f"{mapping['ra']} and {mapping['dec']} are Galactic, not RA and Dec. Leave out those "
            "two --column options, and they are converted."
        )
    return mapping, unused


def _drop_survey_g(options: dict[str, list[tuple[int, str]]], names: list[str]) -> list[str]:
    """Beside r, i or z, a small g is a survey's band."""
    own = options.get("phot_g_mean_mag", [])
    small = [name for _, name in own if re.match(r"g(_?mag)?\b", name)]
    if not small or not _SURVEY_BANDS & {re.sub(r"[\W_]", "", name) for name in names}:
        return []
    own[:] = [(rank, name) for rank, name in own if name not in small]
    words = f"{small[0]} is taken for a survey's g, not Gaia's G."
    return [] if own else [f"{words} If it is Gaia's, give --column phot_g_mean_mag={small[0]}."]


def _check_contents(options: dict[str, list[tuple[int, str]]], sample: Sample) -> None:
    """Ids like Gaia's come first, and words are none. Decimals come before sexagesimal."""
    ids = options.get("source_id", [])
    if [name.lower() for _, name in ids] == ["source_id"]:
        ids = []
    places = [options[axis] for axis in ("ra", "dec") if len(options.get(axis, ())) > 1]
    if not (wanted := [name for own in (ids, *places) for _, name in own]):
        return
    rows = sample(list(dict.fromkeys(wanted)))
    if ids:
        gaias = [one for one in ids if _share(rows[one[1]], _GAIA_ID) > 0.2]
        serial = [
            (rank, name)
            for rank, name in ids
            if "id" in name.lower() and _share(rows[name], r"^\W*\d[\d.,e+]*\W*$") != 0
        ]
        empty = [one for one in ids if rows[one[1]].null_count == len(rows)]
        ids[:] = gaias or serial or empty
    for own in places:
        own[:] = [one for one in own if _is_decimal(rows[one[1]])] or own


def _share(column: pa.ChunkedArray, pattern: str) -> float:
    try:
        text = column.drop_null().cast(pa.string())
    except pa.ArrowException:
        return 0.0
    return pc.mean(pc.match_substring_regex(text, pattern, ignore_case=True)).as_py() or 0.0


def _is_decimal(column: pa.ChunkedArray) -> bool:
    unreadable = numbers(column)[1]
    return unreadable is None or not len(column) or unreadable.mean() < 0.5
