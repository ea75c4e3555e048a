"""What a map's column holds, judged by its name, unit, description and values."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vmduck.extinction import COLOUR_EXCESS, EXTINCTION
from vmduck.skymaps.formats import Column

R_V = 3.1  # A_V / E(B-V); Cardelli, Clayton & Mathis 1989
EXACT, NAMED, CONVERTED, UNNAMED = range(4)  # how sure a column is, the surest first

_COUNT, _DENSITY = "a count of sources", "a density of sources"
_SIDE = "an error, a weight, a mask or a coordinate"
# Each pattern matches whole words of a name or a description. The first that matches holds.
_KINDS = {
    _SIDE: r"(err|sigma|uncert)[a-z]*|sig|unc|var|variance|ivar|std|rms|n ?obs|hits|weights?|mask"
    r"|flags?|^e (ebv|av|ag)|^(ra|dec|l|b|glon|glat|lon|lat)$",
    "E(B-V)": r"e ?b ?(min )?v(sfd)?",
    "E(BP-RP)": r"e ?bp ?(min )?rp",
    "A_V": r"a ?v|a0|^a 0$|v band extinction|visual extinction",
    "A_G": r"(?-i:A ?G)|^ag",
    "an optical depth": r"tau\d*|optical depth|opacity",
    "a dust temperature": r"^temp$|t ?dust|dust( \w+)? temp(erature)?",
    "an emission or a column density": r"radiance|intensity|beta|n ?hi?|column density|i100",
    "an extinction or a colour excess in other bands": r"^a ?([ubgrizyjhk]|ks|bp|rp)"
    r"|^e ?[ugrivjh] ?[grizhk]s?",
    "a reddening": r"reddening|colou?r excess|c?sfd(98)?",
    "an extinction in no stated band": r"^extinction$",
    _DENSITY: r"density",
    _COUNT: r"(n|num)?(sources|stars)|counts?|^n$",
}
_BANDS = {"E(B-V)": 1.0, "A_V": R_V, "A_G": EXTINCTION, "E(BP-RP)": COLOUR_EXCESS}  # over E(B-V)
_UNIT_IN_NAME = re.compile(r"(?<!\b[EeAa])(?<!\b[EeAa]_)\s*\(([^()]*)\)$|\s*\[(.*)\]$")
_NO_UNIT = dict.fromkeys(["", "unknown", "none", "na", "1", "unitless", "dimensionless"], 1.0)
_MAGNITUDES = dict.fromkeys(["mag", "mags", "magnitude", "magnitudes", "ebv", "magebv"], 1.0)
_NUMBERS = dict.fromkeys(["count", "counts", "ct", "stars", "sources"], 1.0)
_PER_DEG2 = re.compile(r"[a-z1 ]*(/ ?(deg\W*2|sq\.? ?deg)|deg\W*-2\W*)")


@dataclass(frozen=True)
class Quantity:
    """What a map is wanted for."""

    name: str
    column: str  # its usual name
    divisors: dict[str, float]  # the kinds that give it
    units: dict[str, float]
    blank_below: float  # such values are placeholders
    objection: Callable[[np.ndarray, bool], str]  # to its values, given whether they are named


@dataclass(frozen=True)
class Verdict:
    rank: int = UNNAMED
    factor: float = 1.0
    per_deg2: bool = False
    conversion: str = ""  # in words
    objection: str = ""  # why it is not the quantity


def judge(column: Column, extension_name: str, quantity: Quantity) -> Verdict:
    """From all but its values."""
    in_name = _UNIT_IN_NAME.search(column.name)
    name = column.name[: in_name.start()] if in_name else column.name
    unit = (column.unit or (in_name and (in_name[1] or in_name[2])) or "").strip()
    kind = _kind(name) or _kind(unit) or _kind(column.description) or _kind(extension_name)
    if quantity is COUNTS and kind in ("", _COUNT, _DENSITY) and _PER_DEG2.fullmatch(unit.lower()):
        return Verdict(CONVERTED, per_deg2=True, conversion="multiplied by a pixel's area")
    if kind and kind not in quantity.divisors:
        return Verdict(objection=f"is {kind}")
    if (scale := quantity.units.get(re.sub(r"[\W_]", "", unit.lower()))) is None:
        return Verdict(objection=f"is in {unit!r}")
    divisor = quantity.divisors.get(kind, 1.0)
    steps = [f"converted from {unit}"] * (scale != 1)
    steps += [f"as {kind} / {divisor:g}"] * (divisor != 1)
    rank = UNNAMED if not kind else CONVERTED if divisor != 1 else NAMED
    rank = EXACT if name.lower() == quantity.column else rank
    return Verdict(rank, scale / divisor, conversion=", ".join(steps))


def _kind(text: str) -> str:
    """The first of `_KINDS` that it names. But "A_V from E(B-V)" is A_V."""
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", text).strip()
    found = {
        kind: match.start()
        for kind, own in _KINDS.items()
        if (match := re.search(rf"\b({own})\b", words, re.I))
    }
    first = next(iter(found), "")
    return min(found.keys() & _BANDS, key=found.__getitem__) if first in _BANDS else first


def _no_reddening(values: np.ndarray, named: bool) -> str:
    """The median E(B-V) of the sky is under 0.1, and of the Galactic plane a few."""
    low, median, high = np.quantile(values, [0.3, 0.5, 0.9])
    if median > (10 if named else 1.5):
        return f"has a median of {median:.3g}, like a temperature or a value in mmag"
    if 0 < high < 1e-3:
        return f"has a median of {median:.3g}, like an optical depth"
    return "is often negative" if low < -0.01 and not named else ""


def _no_count(values: np.ndarray, named: bool) -> str:
    median = np.median(values)
    return (
        f"has a median of {median:.3g}, which is no count" if 0 < median < 1 and not named else ""
    )


REDDENING = Quantity(
    "E(B-V)",
    "ebv",
    _BANDS | {"a reddening": 1.0},
    _NO_UNIT | _MAGNITUDES | {"mmag": 1e-3},
    -0.99,
    _no_reddening,
)
COUNTS = Quantity(
    "the sources in a pixel", "sources", {_COUNT: 1}, _NO_UNIT | _NUMBERS, 0, _no_count
)
