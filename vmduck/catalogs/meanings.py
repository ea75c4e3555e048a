"""Columns that are not what they are taken for: in another frame, unit or quantity.

Each check returns the likely cause and the remedy, or nothing.
"""

import re

import numpy as np

from vmduck.catalogs.columns import UNITS, plain_name, split_unit, unit_factor
from vmduck.catalogs.contents import Contents
from vmduck.catalogs.extras import EXTRAS, FEH, FEH_RANGE, RV
from vmduck.catalogs.formats.base import RawTable
from vmduck.errors import VmduckError

_G = "phot_g_mean_mag"
_FRAMES = {
    "the Galactic standard of rest (GSR)": r"gsr|galacto-?centric|galactic (standard|rest)",
    "the local standard of rest (LSR)": r"lsr[kd]?|local standard",
    "the frame of the Local Group or the CMB": r"cmb|local group",
    "the observer's frame": r"(topo|geo)-?centric",
}
_SUN = r"helio|bary|\b[vr]*_?hel\b"
# Names in which the frame does not stand apart.
_FRAME_NAMES = {"gal": "gsr", "gc": "gsr", "lg": "cmb", "rel": "topocentric", "topo": "topocentric"}
_VELOCITY_NAME = re.compile(r"(?:radialvelocity|velocity|vrad|vlos|vel|rv|vr|v)(.+)")
_IN_WORDS = {
    RV: r"(?:(?:helio|bary|galacto)centric )?(?:radial|line.of.sight) velocity|"
    r"(?:helio|bary)centric velocity",
    FEH: r"metallicity|iron abundance|\[fe/h\]",
}
_ABOUT_ANOTHER = (
    r"err|uncert|disp|sigma|scatter|deviation|flag|skew|kurt|correction|number|"
    r"template|source|ref|predict|model|limit|percentile|phot"
)
# VizieR's format, range and mark of blanks, then idle words.
_PREAMBLE = re.compile(
    r"^(\W*\([a-z][\d.]+\))?[^\w\[]*(\[[-+\d./, ]+\])?(\?=\S+)?[^\w\[]*"
    r"((the|mean|adopted|measured) )*"
)
_ENDS = r"\s*($|[^\w\s]|(of|from|in|with|at|for|and|relative|derived|measured)\b)"
_M_S = 1200.0  # km/s. Hardly any star is faster.
_REDSHIFT = 0.005  # 1,500 km/s
_BRIGHTEST = 5.0  # mag. Some 2,000 stars are brighter.


def described_as(name: str, description: str) -> str | None:
    """The standard column that a description tells, or a velocity's name in any frame."""
    if re.search(_ABOUT_ANOTHER, f"{name} {description}".lower()) or name.startswith(("e_", "f_")):
        return None
    if _frame_of_name(name) and _VELOCITY_NAME.match(plain_name(name)):
        return RV
    words = _PREAMBLE.sub("", description.lower())
    return next(
        (s for s, pattern in _IN_WORDS.items() if re.match(f"({pattern}){_ENDS}", words)), None
    )


def wrong_meaning(standard: str, own: str, raw: RawTable, label: str) -> str:
    """By its name, description and unit."""
    column, words, plain = (
        f"Column {own} of {label}",
        raw.descriptions.get(own, ""),
        plain_name(own),
    )
    other = f"name another column with --column {standard}=NAME"
    if standard == RV and (frame := _frame_of_name(own) or _frame_in(words)):
        return (
            f"{column} is in {frame}, and vmduck needs heliocentric velocities. Only the motion "
            f"that its authors took out can undo that. Convert it under a new name, or {other}."
        )
    is_redshift = re.fullmatch(r"(rr|elodie)?z(hel(io)?|spec)?|redshift", plain)
    if (
        standard == RV
        and (is_redshift or re.match(r"(?i)\W*redshift", words))
        and not _unit(own, raw)
    ):
        return _redshift(own, label)
    if standard == _G and (
        re.search(r"(?i)\babsolute\b", words) or re.search("(?i:abs)|^M_?[Gg]", own)
    ):
        return f"{column} is an absolute magnitude, not G. Leave it out, or {other}."
    if standard in ("ra", "dec"):
        if re.fullmatch(r"phi[12]", plain):
            return f"{column} is in a stream's own frame. Convert it to ICRS, or {other}."
        if re.search(r"(?i)1950|\bFK4", f"{own} {words}") and not re.search("2000|ICRS", words):
            return f"{column} is for the equinox B1950. Convert it to ICRS, or {other}."
    if standard in EXTRAS:
        try:
            unit_factor(standard, own, raw.units.get(own, ""), label)
        except VmduckError as error:
            return str(error)
    return ""


def wrong_values(standard: str, own: str, contents: Contents, label: str) -> str:
    """By its values. Most of them must be amiss."""
    raw = contents.raw
    is_archives = _G in own.lower() or (own == RV and _G in raw.names)  # spares a second reading
    if standard not in (RV, FEH, _G) or is_archives:
        return ""
    if not len(values := contents.values(own)):
        return ""
    column, typical = f"Column {own} of {label}", f"{values[len(values) // 2]:.4g}"
    values = values * unit_factor(standard, own, raw.units.get(own, ""), label)
    if standard == RV and np.mean(np.abs(values) > _M_S) > 0.5:
        return (
            f"{column} holds values such as {np.median(np.abs(values)):,.0f} {UNITS[RV]}, too fast "
            f'for stars. If they are in m/s, give --column "{RV}={split_unit(own)[0]} [m/s]".'
        )
    if standard == RV and np.mean(np.abs(values) < _REDSHIFT) > 0.5:
        return _redshift(own, label)
    if standard == FEH and np.mean((values < FEH_RANGE[0]) | (values > FEH_RANGE[1])) > 0.5:
        return (
            f"{column} holds values such as {typical}, which are no [Fe/H]. If they are A(Fe), "
            "subtract the Sun's. Or give --column feh=none."
        )
    if standard == FEH and len(values) > 4 and values[0] > 0 and np.median(values) < 0.02:
        return (
            f"{column} holds values such as {typical}, which look like mass fractions Z, not "
            "[Fe/H]. Convert them, or give --column feh=none."
        )
    # VizieR writes MAG in an absolute magnitude's name, and mag in an apparent one's.
    shouts = own.endswith("MAG") and not all(name.isupper() for name in raw.names if name.isalpha())
    if standard == _G and np.median(values) < (2 * _BRIGHTEST if shouts else _BRIGHTEST):
        return (
            f"{column} holds values such as {typical}, so it is taken for an absolute magnitude. "
            f"If it is Gaia's apparent G, give --column {_G}={own}."
        )
    return ""


def frame_doubt(own: str, raw: RawTable) -> list[str]:
    """A remark above the table may give the frame, though it names no column."""
    told = f"{own} {raw.descriptions.get(own, '')}"
    if re.search(_SUN, told.lower()) or any(map(_frame_of_name, raw.names)):
        return []
    if any(map(_frame_in, raw.descriptions.values())) or not (frame := _frame_in(raw.header)):
        return []
    return [f"Its header mentions {frame}, but {own} is taken to be heliocentric. Check that."]


def _frame_in(text: str) -> str:
    """The first frame that a text names, unless that is the Sun's."""
    text = text.lower()
    patterns = {"": _SUN} | {
        frame: rf"(?<![a-z])(v|rv)?({pattern})(?![a-z])" for frame, pattern in _FRAMES.items()
    }
    found = [(at.start(), frame) for frame, p in patterns.items() if (at := re.search(p, text))]
    return min(found)[1] if found else ""


def _frame_of_name(name: str) -> str:
    rest = _VELOCITY_NAME.match(plain_name(name))
    return _frame_in(name) or (_frame_in(_FRAME_NAMES.get(rest[1], rest[1])) if rest else "")


def _unit(own: str, raw: RawTable) -> str:
    return raw.units.get(own, "").strip("- ") or split_unit(own)[1]


def _redshift(own: str, label: str) -> str:
    return (
        f"Column {own} of {label} looks like a redshift, not km/s. If it is a heliocentric one, "
        f'give --column "{RV}={split_unit(own)[0]} [c]".'
    )
