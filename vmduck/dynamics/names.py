"""Compare the names of streams, clusters and dwarfs, however they are spelled."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

_UNACCENTED = str.maketrans({"ø": "o", "đ": "d", "ð": "d", "ł": "l", "æ": "ae"})
_IGNORED = ("Mn", "Pd", "Pc", "Cf")  # Unicode's accents, dashes, underscores and invisible marks


def name_key(name: str) -> str:
    """The same for names that differ only in case, spaces, hyphens, underscores or accents."""
    letters = unicodedata.normalize("NFKD", name).casefold().translate(_UNACCENTED)
    kept = (c for c in letters if unicodedata.category(c) not in _IGNORED)
    return re.sub(r"[\s−]", "", "".join(kept))


def near_names(name: str, names: Iterable[str]) -> list[str]:
    """Up to three, the likeliest first: those that hold the name, then those spelled like it."""
    wanted, spelled = name_key(name), {name_key(own): own for own in sorted(names, reverse=True)}
    holding = sorted((key for key in spelled if len(wanted) > 2 and wanted in key), key=len)
    close = get_close_matches(wanted, spelled, cutoff=0.7)
    return [spelled[key] for key in dict.fromkeys(holding + close)][:3]
