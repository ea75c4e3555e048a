"""Choose the extension and the column of a map's file that hold a quantity."""

import re
from dataclasses import dataclass, replace

import numpy as np

from vmduck.errors import VmduckError
from vmduck.skymaps.formats import FORMS, Column, Extension
from vmduck.skymaps.options import AUTO, MapFile
from vmduck.skymaps.quantities import UNNAMED, Quantity, Verdict, judge

_PIXEL = re.compile(r"(?i)(i|h|hp|hpx|heal|healpix)?_?pix(el)?(_?(id|index))?|hpx|hp_?(id|index)")
_UNSEEN = -1e30  # HEALPix marks a blank with -1.6375e30
_SAMPLE = 100_000


@dataclass(frozen=True)
class Choice:
    extension: Extension
    column: Column
    verdict: Verdict
    values: np.ndarray | None = None  # converted, with NaN where blank
    warning: str = ""


def choose(file: MapFile, extensions: list[Extension], quantity: Quantity) -> Choice:
    """The surest column whose values fit. The user's own choice must fit too."""
    offers = [
        Choice(extension, column, judge(column, extension.name, quantity))
        for extension in allowed(file, extensions)
        for column in extension.columns
        if column is not pixel_column(extension)
    ]
    if not offers:
        raise VmduckError(f"The map {file.path} has no column of values. {FORMS}")
    names = {(one.extension, one.column): _name(one, len(extensions) > 1) for one in offers}
    if file.column != AUTO:
        offers = [one for one in offers if one.column.name.lower() == file.column.lower()]
        if not offers:
            raise VmduckError(
                f"The map {file.path} has no column {file.column!r}. It has "
                f"{', '.join(names.values())}. Name one with {file.how('column', 'NAME')}."
            )
    refused = []
    for rank in range(UNNAMED + 1):
        tried = [_tried(one, quantity) for one in offers if one.verdict.rank == rank]
        refused += [one for one in tried if one.verdict.objection]
        if fit := [one for one in tried if not one.verdict.objection]:
            break
    else:
        reasons = (f"{names[one.extension, one.column]} {one.verdict.objection}" for one in refused)
        remedy = f"a column `{quantity.column}`, and its unit"
        raise VmduckError(
            f"The map {file.path} does not give {quantity.name}: {'; '.join(reasons)}. "
            f"Give a map of that, with {remedy}."
        )
    best = fit[0]
    if len({one.column.name.lower() for one in fit}) > 1:
        raise VmduckError(
            f"The map {file.path} has no column {quantity.column!r}, and several that may give "
            f"{quantity.name}: {', '.join(names[one.extension, one.column] for one in fit)}. "
            f"Name one with {file.how('column', 'NAME')}."
        )
    own = names.pop((best.extension, best.column))
    return replace(best, warning=_warning(file, quantity, best, own, [*names.values()], len(fit)))


def allowed(file: MapFile, extensions: list[Extension]) -> list[Extension]:
    """Those that the user named by number or name, or else all."""
    if (wanted := str(file.extension).lower()) == AUTO:
        return extensions
    if found := [one for one in extensions if wanted in (str(one.number), one.name.lower())]:
        return found
    held = [f"{one.number} {one.name}".strip() for one in extensions if one.number is not None]
    raise VmduckError(
        f"The map {file.path} has no extension {file.extension!r} of pixels. It has: "
        f"{', '.join(held) or 'none'}. Name one, or give {file.how('extension', AUTO)}."
    )


def pixel_column(extension: Extension) -> Column | None:
    found = [column for column in extension.columns if _PIXEL.fullmatch(column.name)]
    explicit = str(extension.keywords.get("INDXSCHM", "")).upper().startswith("EXPLICIT")
    found += extension.columns[:1] if explicit else []
    return min(found, key=lambda column: column.name.lower() != "pixel", default=None)


def numbers(column: Column) -> np.ndarray | None:
    """A flat copy with NaN where blank, or None for text. A row may hold many pixels."""
    given = np.asarray(column.read())
    try:
        values = given.astype(np.float32 if given.dtype.str[1:] == "f4" else float).ravel()
    except (ValueError, TypeError):
        return None
    blank = ~np.isfinite(values) | (values < _UNSEEN)
    if isinstance(column.null, int | float):
        blank |= values == column.null
    values[blank] = np.nan
    return values


def _tried(offer: Choice, quantity: Quantity) -> Choice:
    verdict = offer.verdict
    if verdict.objection:
        return offer
    if (values := numbers(offer.column)) is None:
        return replace(offer, verdict=Verdict(objection="holds text where numbers belong"))
    values *= verdict.factor
    values[values < quantity.blank_below * min(verdict.factor, 1)] = np.nan
    for column in offer.extension.columns:
        # LAMBDA's maps have 0 where nothing was observed.
        if column.name.upper() == "N_OBS" and np.size(seen := column.read()) == len(values):
            values[(values == 0) & (np.ravel(seen) == 0)] = np.nan
    known = values[~np.isnan(values)]
    sample = known[:: len(known) // _SAMPLE + 1]
    objection = quantity.objection(sample, verdict.rank < UNNAMED) if len(known) else "is blank"
    return replace(offer, verdict=replace(verdict, objection=objection), values=values)


def _name(offer: Choice, with_extension: bool) -> str:
    return offer.column.name + f" (extension {offer.extension.number})" * with_extension


def _warning(
    file: MapFile, quantity: Quantity, best: Choice, name: str, others: list[str], n_fit: int
) -> str:
    verdict, chosen = best.verdict, file.column != AUTO
    others = [] if chosen and n_fit == 1 else others
    unnamed = verdict.rank == UNNAMED and not chosen
    if not (others or unnamed or verdict.conversion):
        return ""
    words = f"{file.path}: {quantity.name} is read from {name}"
    words += f", {verdict.conversion}." if verdict.conversion else "."
    if unnamed:
        words += " Its values fit, but the file does not say what they are."
    if others:
        how = file.how("extension", "NUMBER") if n_fit > 1 else file.how("column", "NAME")
        words += f" Not used: {', '.join(others)}. Choose another with {how}."
    return words
