"""Choose among several columns that could be one standard column, and say when that is in doubt."""

import re
from collections.abc import Collection, Mapping
from statistics import median
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from vmduck.catalogs.columns import (
    BP,
    ERRORS,
    GALACTIC,
    METALS,
    RP,
    UNITS,
    find_column,
    plain_name,
    ranked_names,
)
from vmduck.catalogs.contents import Contents
from vmduck.catalogs.extras import FEH, RV
from vmduck.catalogs.meanings import described_as, frame_doubt, wrong_meaning, wrong_values
from vmduck.catalogs.values import numbers
from vmduck.errors import VmduckError, did_you_mean

UNUSED = "none"  # --column NAME=none
_GAIA_ID = r"^\W*(gaia\s*e?dr\d\s*)?\+?(\d{10,19}(\.0*)?|\d[.,]\d+e\+?1\d)\W*$"
_SURVEY_BANDS = {"r", "i", "z", "rmag", "imag", "zmag"}
_GAIAS_VELOCITY = re.compile(r"gaia|rvdr\d|dr\d(rv|radialvelocity)|^radialvelocity\d?$")
_ERROR_WORD = re.compile(r"uncertainty|error|sigma|err|unc|sig|std|^e|^d")
_DESCRIBED = 200  # the rank of a column that only its description or its frame tells
Options = dict[str, list[tuple[int, str]]]


class Choice(NamedTuple):
    mapping: dict[str, str]  # each standard name that the table has, with its own name for it
    doubts: list[str]  # in words
    left_out: dict[str, str]  # by standard name, why the first column for it cannot be that
    passed_over: dict[str, list[str]]  # by standard name, the other columns that could be it


def options_of(names: list[str], descriptions: Mapping[str, str]) -> Options:
    """For each standard column, those that may be it, with their ranks, the surest first."""
    options = ranked_names(names)
    ranked = {name for own in options.values() for _, name in own}
    for name in names:
        if name not in ranked and (standard := described_as(name, descriptions.get(name, ""))):
            options.setdefault(standard, []).append((_DESCRIBED, name))
    return options


def choose_columns(
    names: list[str],
    chosen: Mapping[str, str],
    label: str,
    contents: Contents | None = None,
    wanted: Collection[str] = tuple(UNITS),
    *,
    trusted: bool = False,
) -> Choice:
    """Go by names, and with `contents` by descriptions and values too, for the `wanted` columns.

    With `trusted`, the `chosen` ones are not checked. Where [Fe/H] is wanted, the table is one of
    spectra, and its own velocities come before Gaia's.
    """
    standards = [*UNITS, *(name for name in METALS if name in wanted)]
    mapping, unused = _named(names, chosen, label, standards)
    free = [name for name in names if name not in mapping.values()]
    found = options_of(free, contents.raw.descriptions) if contents else ranked_names(free)
    options = {
        s: own for s, own in found.items() if s in standards and s not in (*mapping, *unused)
    }
    rivals = {s: [name for _, name in own] for s, own in options.items() if s in wanted}
    doubts = _drop_survey_g(options, names) if "phot_g_mean_mag" in wanted else []
    left_out = {}
    if contents:
        _check_contents(options, contents)
        for standard in rivals.keys() - {"source_id", *ERRORS.values()}:
            _drop_empty(standard, options[standard], contents, is_spectra=FEH in wanted)
        left_out = _drop_mistaken({s: options[s] for s in rivals}, contents, label)
        if not trusted:
            doubts += _check_named(
                {s: n for s, n in mapping.items() if s in wanted}, contents, label
            )
    best = {s: [n for rank, n in own if rank == own[0][0]] for s, own in options.items() if own}
    # In a join of two tables, Gaia's columns stand together.
    anchor = median([names.index(own[0]) for own in best.values() if len(own) == 1] or [0])
    for standard, own in best.items():
        mapping[standard] = min(own[::-1], key=lambda name: abs(names.index(name) - anchor))
    for standard, error in ERRORS.items():
        if standard in mapping and error not in map(str.lower, chosen):
            loose = [name for _, name in options.get(error, [])]
            mapping.pop(error, None)
            best.pop(error, None)
            if paired := _error_of(mapping[standard], names, loose):
                mapping[error] = paired
    if twice := [s for s, own in best.items() if len(own) > 1 and s in wanted]:
        pairs = ", ".join(f"{s}={mapping[s]} (column {names.index(mapping[s]) + 1})" for s in twice)
        doubts.append(
            f"{', '.join(twice)} occur twice or more. Those beside Gaia's are used: {pairs}. "
            f"Choose others with --column {twice[0]}=NAME."
        )
    if contents and RV in wanted and RV in mapping:
        doubts += frame_doubt(mapping[RV], contents.raw)
    picked = {name.lower() for name in chosen}
    if {BP, RP} <= mapping.keys() and {BP, RP} & picked and "bp_rp" not in picked:
        mapping.pop("bp_rp", None)
    if "bp_rp" in mapping or not {BP, RP} <= mapping.keys():
        mapping = {name: own for name, own in mapping.items() if name not in (BP, RP)}
    mapping = {name: mapping[name] for name in standards if name in mapping}
    others = {s: [n for n in rivals.get(s, []) if n != own] for s, own in mapping.items()}
    told = {*twice, *ERRORS.values()}
    return Choice(
        mapping, doubts, left_out, {s: n for s, n in others.items() if n and s not in told}
    )


def _named(
    names: list[str], chosen: Mapping[str, str], label: str, standards: list[str]
) -> tuple[dict[str, str], set[str]]:
    mapping, unused = {}, set()
    for standard, own in chosen.items():
        if standard.lower() not in standards:
            raise VmduckError(
                f"--column {standard}={own}: the name before = must be one of "
                f"{', '.join(standards)}."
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


def _drop_empty(
    standard: str, own: list[tuple[int, str]], contents: Contents, *, is_spectra: bool
) -> None:
    """A column without values yields to one with them. In spectra, so does a far emptier one."""

    def share(option: tuple[int, str]) -> float:
        return contents.share(option[1], words=standard in ("ra", "dec"))

    if len(own) < 2:
        return
    if not (is_spectra and standard in ERRORS):
        del own[: next((k for k, one in enumerate(own) if share(one)), 0)]
        return
    filled = list(filter(share, own)) or own
    usable = [one for one in filled if not wrong_meaning(standard, one[1], contents.raw, "")]
    surveys = [one for one in usable if not _GAIAS_VELOCITY.search(plain_name(one[1]))]
    first = [one for one in surveys if share(one) >= max(map(share, surveys)) / 2]
    # Gaia's come after any that must be refused, so that the reason is told.
    rest = sorted(filled, key=lambda one: one in usable)
    own[:] = first or list(enumerate(name for _, name in rest))


def _drop_mistaken(options: Options, contents: Contents, label: str) -> dict[str, str]:
    """Pass over columns that cannot be what their names suggest. Return the first reasons."""
    reasons: dict[str, str] = {}
    for standard, own in options.items():
        while own and (
            reason := wrong_meaning(standard, own[0][1], contents.raw, label)
            or wrong_values(standard, own[0][1], contents, label)
        ):
            reasons.setdefault(standard, reason)
            del own[0]
    return reasons


def _check_named(mapping: Mapping[str, str], contents: Contents, label: str) -> list[str]:
    """Refuse what cannot be. Stars can be bright, so a user may insist on such a G."""
    doubts = []
    for standard, own in mapping.items():
        if reason := wrong_meaning(standard, own, contents.raw, label):
            raise VmduckError(reason)
        if reason := wrong_values(standard, own, contents, label):
            if standard in ERRORS:
                raise VmduckError(reason)
            doubts.append(f"{own} is used as you ask, but looks like an absolute magnitude.")
    return doubts


def _error_of(value: str, names: list[str], loose: list[str]) -> str | None:
    """The column that is named after `value`, or else one of the `loose` errors that is named
    after no other column, or else a bare `err` that follows it."""

    def stems(name: str) -> set[str]:
        plain = plain_name(name)
        return {plain[: m.start()] + plain[m.end() :] for m in _ERROR_WORD.finditer(plain)}

    plain = plain_name(value)
    paired = [name for name in names if plain in stems(name)]
    # These may be the scatter of repeats, so they come last.
    spreads = [name for name in paired if re.search("(?i)sig|std", name)]
    paired = [name for name in paired if name not in spreads]
    others = set(map(plain_name, names))
    spare = [
        name
        for name in loose
        if not stems(name) & others
        and ("gaia" in name.lower()) <= bool(_GAIAS_VELOCITY.search(plain))
    ]
    at = next(k for k, name in enumerate(names) if plain_name(name) == plain)
    bare = [name for name in names[at + 1 : at + 2] if "" in stems(name) and len(name) > 1]
    return next(iter([*paired, *spare, *spreads, *bare]), None)


def _drop_survey_g(options: Options, names: list[str]) -> list[str]:
    """Beside r, i or z, a small g is a survey's band."""
    own = options.get("phot_g_mean_mag", [])
    small = [name for _, name in own if re.match(r"g(_?mag)?\b", name)]
    if not small or not _SURVEY_BANDS & {re.sub(r"[\W_]", "", name) for name in names}:
        return []
    own[:] = [(rank, name) for rank, name in own if name not in small]
    words = f"{small[0]} is taken for a survey's g, not Gaia's G."
    return [] if own else [f"{words} If it is Gaia's, give --column phot_g_mean_mag={small[0]}."]


def _check_contents(options: Options, contents: Contents) -> None:
    """Ids like Gaia's come first, and words are none. Decimals come before sexagesimal."""
    ids = options.get("source_id", [])
    if [name.lower() for _, name in ids] == ["source_id"]:
        ids = []
    places = [options[axis] for axis in ("ra", "dec") if len(options.get(axis, ())) > 1]
    if not (wanted := [name for own in (ids, *places) for _, name in own]):
        return
    rows = contents.sample(list(dict.fromkeys(wanted)))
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
        own[:] = [o for o in own if _is_decimal(rows[o[1]]) and contents.share(o[1])] or own


def _share(column: pa.ChunkedArray, pattern: str) -> float:
    try:
        text = column.drop_null().cast(pa.string())
    except pa.ArrowException:
        return 0.0
    return pc.mean(pc.match_substring_regex(text, pattern, ignore_case=True)).as_py() or 0.0


def _is_decimal(column: pa.ChunkedArray) -> bool:
    unreadable = numbers(column)[1]
    return unreadable is None or not len(column) or unreadable.mean() < 0.5
