"""What a user may say about a map, over what its file says."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from vmduck.errors import VmduckError

AUTO = "auto"
OPTIONS = ("column", "extension", "ordering", "frame")
# The words of headers and of users. C, Q, G and E are those of the HEALPix FITS convention.
SPELLINGS = {
    "ordering": {"nested": r"nest.*", "ring": r"ring"},
    "frame": {
        "galactic": r"g|gal.*",
        "icrs": r"c|q|cel.*|eq.*|icrs|fk5|j2000",
        "ecliptic": r"e|ecl.*",
    },
}


def standard_word(option: str, word: object) -> str | None:
    """Our name for an ordering or a frame, if it is one."""
    text = str(word).strip().lower()
    return next((own for own, like in SPELLINGS[option].items() if re.fullmatch(like, text)), None)


@dataclass(frozen=True)
class MapFile:
    path: Path
    column: str = AUTO
    extension: int | str = AUTO
    ordering: str = AUTO
    frame: str = AUTO
    section: str = ""  # of the settings that hold the options; without one, they follow the path

    @classmethod
    def parse(cls, given: str | Path) -> Self:
        """`FILE`, or `FILE[OPTION=VALUE,...]` if no file has that very name."""
        path = Path(given).expanduser()
        if path.exists() or not (parts := re.fullmatch(r"(.+?)\[([^/]*=[^/]*)\]", str(path))):
            return cls(path)
        options = {}
        for pair in parts[2].split(","):
            key, _, value = (text.strip() for text in pair.partition("="))
            if key not in OPTIONS or not value:
                raise VmduckError(
                    f"Cannot read {pair!r} in {given}. Give OPTION=VALUE, where OPTION is one of "
                    f"{', '.join(OPTIONS)}."
                )
            options[key] = value
        return cls(Path(parts[1]), **options)

    def how(self, option: str, value: str) -> str:
        """The way to give an option, for a message."""
        if self.section:
            return f"`--set {self.section}.{option}={value}`"
        return f"`[{option}={value}]` after the file's name"
