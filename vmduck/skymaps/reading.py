"""Read a file as a map: its values, the pixels that they belong to, its ordering and its frame."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isqrt

import numpy as np

from vmduck.errors import VmduckError
from vmduck.skymaps.choosing import allowed, choose, numbers, pixel_column
from vmduck.skymaps.formats import FORMS, Extension, opened
from vmduck.skymaps.grid import SkyMap
from vmduck.skymaps.options import AUTO, SPELLINGS, MapFile, standard_word
from vmduck.skymaps.quantities import Quantity

Warn = Callable[[str], None]
_KEYWORDS = {"ordering": ("ORDERING",), "frame": ("COORDSYS", "SKYCOORD", "COORDTYPE", "FRAME")}
_OF_TABLES = {"ordering": "nested", "frame": "icrs"}  # what a column `pixel` means outside FITS
_SKY_DEG2 = 4 * np.pi * np.degrees(1) ** 2
_FINEST = 2**29  # nside


def read_map(file: MapFile, quantity: Quantity, warn: Warn = lambda _: None) -> SkyMap:
    """`warn` is told of each choice, conversion and doubt."""
    with opened(file.path) as extensions:
        choice = choose(file, extensions, quantity)
        assert choice.values is not None
        sky = _placed(file, choice.extension, choice.values, slice(None), warn)
    if choice.warning:
        warn(choice.warning)
    if choice.verdict.per_deg2:
        sky = replace(sky, values=sky.values * _SKY_DEG2 / sky.n_pixels)
    return sky


def departure(file: MapFile, quantity: Quantity) -> str:
    """What `read_map` does beyond taking a column of the first table as it stands, if anything."""
    with opened(file.path) as extensions:
        choice = choose(file, extensions, quantity)
    extension, stated = choice.extension, choice.extension.keywords
    if extension.number is None:
        words = {
            standard_word(option, stated[key])
            for option, keys in _KEYWORDS.items()
            for key in keys
            if key in stated
        }
        plain = words <= {*_OF_TABLES.values()}
    else:
        plain = extension.number == 1 and not pixel_column(extension)
    factor = choice.verdict.factor
    return "" if plain and factor == 1 else f"{choice.column.name} * {factor:.4g}"


def read_columns(file: MapFile, names: Sequence[str], release: str, warn: Warn) -> SkyMap:
    """A row of values for each pixel. If there is a column `release`, only that one's rows."""
    if file.column != AUTO:
        raise VmduckError(f"The columns of {file.path} are found by name. Leave out `column`.")
    with opened(file.path) as extensions:
        tables = [
            (one, {c.name.lower(): c for c in one.columns}) for one in allowed(file, extensions)
        ]
        extension, columns = max(tables, key=lambda table: len(table[1].keys() & names))
        if missing := [name for name in names if name not in columns]:
            raise VmduckError(f"The map {file.path} has no column {missing[0]!r}. {FORMS}")
        if len(tables) > 1:
            warn(
                f"{file.path}: extension {extension.number} is read. Choose another with "
                f"{file.how('extension', 'NUMBER')}."
            )
        found = [values for name in names if (values := numbers(columns[name])) is not None]
        if len(found) < len(names):
            raise VmduckError(f"The map {file.path} holds text where numbers belong. {FORMS}")
        rows: slice | np.ndarray = slice(None)
        if "release" in columns:
            releases = np.asarray(columns["release"].read()).astype(str)
            rows = np.flatnonzero(np.char.lower(np.char.strip(releases)) == release)
            if not len(rows):
                raise VmduckError(
                    f"The map {file.path} has no rows for {release}. Choose another release."
                )
        values = np.column_stack(found)
        values[np.isnan(values).any(axis=1)] = np.nan
        return _placed(file, extension, values, rows, warn)


def _placed(
    file: MapFile, extension: Extension, values: np.ndarray, rows: slice | np.ndarray, warn: Warn
) -> SkyMap:
    index = pixel_column(extension)
    if not index and extension.number is None:
        raise VmduckError(f"The map {file.path} has no column 'pixel'. {FORMS}")
    if index and np.size(index.read()) != len(values):
        raise VmduckError(f"The map {file.path} has several values for each pixel. Save one alone.")
    values, pixels = values[rows], None
    nside = _nside(file, extension, len(values))
    if index:
        pixels = np.ravel(index.read())[rows]
    elif len(values) != 12 * nside**2:
        first, last = (extension.keywords.get(key, -1) for key in ("FIRSTPIX", "LASTPIX"))
        if last - first + 1 != len(values):
            raise VmduckError(
                f"The map {file.path} has {len(values):,} values, but NSIDE = {nside} has "
                f"{12 * nside**2:,} pixels. Correct NSIDE, or number them in a column PIXEL."
            )
        pixels = np.arange(first, last + 1)
    if pixels is not None:
        pixels, order = _sorted_pixels(file, pixels, nside)
        values, pixels = values[order], None if len(pixels) == 12 * nside**2 else pixels
    by_rule = extension.number is None and index is not None and index.name.lower() == "pixel"
    ordering, frame = _conventions(file, extension, _OF_TABLES if by_rule else {}, warn)
    if ordering == "nested" and nside & (nside - 1):
        raise VmduckError(
            f"The map {file.path} has nside {nside}, which no nested map has. If it is in rings, "
            f"give {file.how('ordering', 'ring')}."
        )
    return SkyMap(str(file.path), nside, ordering == "nested", frame, values, pixels)


def _nside(file: MapFile, extension: Extension, n_values: int) -> int:
    if "NSIDE" in extension.keywords:
        if not 1 <= (nside := float(extension.keywords["NSIDE"])) <= _FINEST or nside % 1:
            raise VmduckError(f"The map {file.path} has NSIDE = {nside:g}. Correct it.")
        return int(nside)
    nside = isqrt(n_values // 12)
    if not nside or 12 * nside**2 != n_values:
        raise VmduckError(
            f"The map {file.path} has {n_values:,} pixels, which is not a whole sky. For a part "
            "of it, state the resolution in a keyword or a column `nside`."
        )
    return nside


def _sorted_pixels(file: MapFile, given: np.ndarray, nside: int) -> tuple[np.ndarray, np.ndarray]:
    """The pixels in rising order, and the rows that they came from."""
    if given.dtype.kind in "iuf" and ((given >= 0) & (given < 12 * nside**2)).all():
        pixels, order = np.unique(given.astype(np.int64), return_index=True)
        if len(pixels) == len(given) and (pixels == given[order]).all():
            return pixels, order
    raise VmduckError(
        f"The map {file.path} does not number its pixels between 0 and {12 * nside**2 - 1:,}, "
        "once each. Correct them, or its nside."
    )


def _conventions(
    file: MapFile, extension: Extension, defaults: dict[str, str], warn: Warn
) -> list[str]:
    """The ordering and the frame: the user's, or else the file's. Neither is guessed."""
    found, faults = [], []
    for option, keys in _KEYWORDS.items():
        stated = {key: word for key in keys if (word := extension.keywords.get(key))}
        own = {standard_word(option, word) for word in stated.values()} - {None}
        said = " and ".join(f"{key} = {word!r}" for key, word in stated.items())
        if (given := getattr(file, option)) != AUTO:
            word, problem = standard_word(option, given), f"{given!r} is no {option}"
            if word and own - {word}:
                warn(f"{file.path} has {said}, but is read as {word}, as you asked.")
        elif stated:
            word = own.pop() if len(own) == 1 else None
            problem = f"It has {said}, which is not one known {option}"
        else:
            word, problem = defaults.get(option), f"It states no {option} ({keys[0]})"
        if word:
            found.append(word)
        else:
            first, *others = SPELLINGS[option]
            faults.append(f"{problem}: give {file.how(option, first)}, or {' or '.join(others)}.")
    if faults:
        raise VmduckError(f"Cannot place the map {file.path} on the sky. {' '.join(faults)}")
    return found
