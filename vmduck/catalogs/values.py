"""Numbers and identifiers, from columns of any type."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_BLANKS = ["", "null", "nan", "none", "na", "n/a", "#n/a", "<na>", "masked", "undefined", "?", "."]
_DASHES = ["-", "--", "---", "...", ". . .", "…", "⋯"]
_MINUS = "[\u2010-\u2015\u2212\ufe63\uff0d]"  # as word processors and journals set it
_ESCAPED = ["cdots", "ldots", "dots", "nodata", "n"]  # after a backslash, in LaTeX or a dump
_MISSING = pa.array(_BLANKS + _DASHES + _ESCAPED)
_SEXAGESIMAL = (
    r"^(?P<sign>[-+]?)\s*(?P<a>\d+)(?P<mark>[:hd° ])\s*(?P<b>\d+)[:m'′ ]\s*"
    r"(?P<c>\d+(?:[.,]\d*)?)[s\"″']*$"
)
_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
_ROUNDED = (
    "its source ids, such as {}, were rounded by a spreadsheet or stored as floating point, "
    "and no longer name their stars. Download it again, or drop that column to get ids made "
    "from the positions"
)


def numbers(column: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray | None]:
    """Doubles with NaN where missing or infinite, and a mask of any text that is no number."""
    unreadable = None
    try:
        column = column.cast(pa.float64(), safe=False)
    except pa.ArrowInvalid:
        text = pc.replace_substring_regex(_tidy(column), r"^([-+]?\d*),(\d+(e.*)?)$", r"\1.\2")
        text, unreadable = _matching(pc.utf8_rtrim(text, "°"), _NUMBER)
        column = text.cast(pa.float64())
    values = column.to_numpy()
    infinite = np.isinf(values)
    return (np.where(infinite, np.nan, values) if infinite.any() else values), unreadable


def identifiers(column: pa.ChunkedArray) -> tuple[pa.ChunkedArray, np.ndarray | None]:
    """Exact 64-bit ids, and a mask of any text that is no id. Rounded ids raise ValueError."""
    if pa.types.is_floating(column.type):
        largest = pc.max(pc.abs(column)).as_py() or 0
        if largest >= (2**53 if column.type == pa.float64() else 2**24):
            raise ValueError(_ROUNDED.format(f"{largest:.6E}"))
        column = pc.if_else(pc.is_nan(column), None, column)
    unreadable = None
    try:
        ids = column.cast(pa.int64())
    except pa.ArrowInvalid:
        text = pc.replace_substring_regex(_tidy(column), r"^(gaia[ _]?e?dr\d[\s_]+|\+)", "")
        rounded = text.filter(pc.match_substring_regex(text, r"^-?[\d.,]+e\+?\d+$|\d{17}[.,]0+$"))
        if len(rounded):
            raise ValueError(_ROUNDED.format(rounded[0].as_py().upper())) from None
        text = pc.replace_substring_regex(text, r"[.,]0$|[, ]", "")
        text, unreadable = _matching(text, r"^-?[0-8]?\d{1,18}$")
        ids = text.cast(pa.int64())
    # A spreadsheet keeps 15 digits, and may write the others as zeros.
    sample = ids[:1000].drop_null().to_numpy()
    long = sample[sample >= 10**17]
    if len(long) >= 3 and not (long % 1000).any():
        raise ValueError(_ROUNDED.format(long[0]))
    return _without_placeholders(ids, sample), unreadable


def float_rounding(column: pa.ChunkedArray) -> str:
    """The complaint, if these whole numbers have passed through a double.

    Gaia's ids are multiples of 128. All are doubles, by chance, less than once in 4,000.
    """
    ids = column[:1000].drop_null().to_numpy()
    ids = np.unique(ids[(ids >= 2**60) & (ids < 2**63 - 2**10)])
    steps = np.spacing(ids.astype(float)).astype(np.int64)
    is_pixels = not (ids % 2**20).any()
    rounded = not is_pixels and np.log2(steps / 128).sum() >= 12 and not (ids % steps).any()
    return _ROUNDED.format(ids[0]) if rounded else ""


def _without_placeholders(ids: pa.ChunkedArray, sample: np.ndarray) -> pa.ChunkedArray:
    """Small negative ids and the extremes are none. Beside Gaia's, nor are 0 and 999999."""
    values = ids.fill_null(2**40).to_numpy()
    if not len(values) or (values.min() >= 2**32 and values.max() < 2**63 - 1):
        return ids
    blank = ((values < 0) & (values > -(2**32))) | np.isin(values, [-(2**63), 2**63 - 1])
    if (sample > 2**40).any():
        blank |= np.isin(values, [0, *(10**k - 1 for k in range(2, 10))])
    return pc.if_else(blank, None, ids)


def sexagesimal(column: pa.ChunkedArray, *, hours: bool) -> np.ndarray:
    """Degrees, or NaN. `hours` holds unless the text is marked as degrees, or passes 24."""
    parts = pc.extract_regex(_tidy(column), _SEXAGESIMAL)
    sign, mark = (
        pc.struct_field(parts, name).fill_null("").to_numpy() for name in ("sign", "mark")
    )
    a, b, c = (numbers(pc.struct_field(parts, name))[0] for name in "abc")
    size = np.where((b < 60) & (c <= 60), a + b / 60 + c / 3600, np.nan)
    in_hours = (mark == "h") | (hours & ~np.isin(mark, ["d", "°"]) & ~(a >= 24).any())
    return np.where(sign == "-", -size, size) * np.where(in_hours, 15, 1)


def position_ids(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    """Negative ids that hold the position on a grid of 0.3 mas."""
    x = np.rint(ra / 360 * 2**32).astype(np.int64) % 2**32
    y = np.rint((dec + 90) / 180 * (2**31 - 1)).astype(np.int64)
    return -1 - (y << 32 | x)


def _tidy(column: pa.ChunkedArray) -> pa.ChunkedArray:
    text = pc.utf8_lower(pc.utf8_trim(column.cast(pa.string()), " \t\u00a0\u200b\ufeff'\"="))
    text = pc.replace_substring_regex(pc.replace_substring_regex(text, _MINUS, "-"), r"[$\\]", "")
    return pc.if_else(pc.is_in(text, _MISSING), None, text)


def _matching(text: pa.ChunkedArray, pattern: str) -> tuple[pa.ChunkedArray, np.ndarray]:
    fits = pc.match_substring_regex(text, pattern).fill_null(True)
    return pc.if_else(fits, text, None), ~fits.to_numpy()
