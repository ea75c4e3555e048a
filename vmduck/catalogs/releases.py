"""Which Gaia release a file comes from. The same star has other ids in other releases."""

import re

import pyarrow as pa

from vmduck.catalogs.columns import EPOCH_IN_NAME
from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace

SIMULATED, UNKNOWN = "simulated", "unknown"
CLUE_COLUMNS = ("designation", "ref_epoch", "dr2name", "dr3name", "edr3name", "dr4name")
# Lindegren et al. 2018 and 2021, and ESA's draft data model of DR4.
EPOCHS = {"DR2": 2015.5, "DR3": 2016.0, "DR4": 2017.5}
CAVEATS = {
    "DR4": "What vmduck knows of DR4, its epoch of J2017.5 too, rests on ESA's draft data model.",
    "gdr2mock": "The errors of gdr2mock are not DR2's: at G = 20 they are about 0.6 times as large "
    "in proper motion, and twice as large in parallax. So its false alarms may differ from DR2's.",
}
_IN_HEADER = {
    "DR2": r"gaiadr2\.gaia_source|I/345/gaia2",
    "DR3": r"gaiae?dr3\.gaia_source|I/35[05]/gaiae?dr3",
    "DR4": r"gaiadr4\.gaia_source",
    "gdr2mock": r"gdr2mock\.main",
}


def release_name(text: str) -> str:
    """One spelling for each release. EDR3 has the ids and astrometry of DR3."""
    match = re.fullmatch(r"(?:gaia)?[ _]?e?dr(\d)", text.strip().lower())
    if match:
        return f"DR{match[1]}"
    return text.lower() if text.lower() in (SIMULATED, "gdr2mock") else text.strip()


def detect_release(header: str, clues: pa.Table, id_name: str, ra_name: str) -> str | None:
    """From the first rows of the ids and the `CLUE_COLUMNS`, or else from the name of the column of
    ids, an epoch in that of RA, or a table that the header names."""
    named = [name for name, pattern in _IN_HEADER.items() if re.search(pattern, header, re.I)]
    if named == ["gdr2mock"]:
        return named[0]
    values = [
        str(value.as_py()).strip() for column in clues.columns for value in column.drop_null()[:1]
    ]
    for text in values:
        if match := re.match(r"(?i)Gaia[ _]?E?DR\d", text):
            return release_name(match[0])
    if match := re.search(r"(?i)E?DR\d", id_name):
        return release_name(match[0])
    years = {f"{year:g}": release for release, year in EPOCHS.items()}
    for text in [*values, *EPOCH_IN_NAME.findall(ra_name)]:
        if release := years.get(text.replace("_", ".").lstrip("J").removesuffix(".0")):
            return release
    return named[0] if len(named) == 1 else None


def admit_release(
    held: list[str], release: str | None, label: str, reporter: Reporter, *, allow_mixed: bool
) -> None:
    """Add a file's release to those that a workspace holds, or refuse."""
    name = release or UNKNOWN
    if name in held:
        return
    real = [other for other in held if other != SIMULATED]
    known = [other for other in real if other != UNKNOWN]
    mixture = f"The release of {label} is {name}, and that of the other stars is {', '.join(held)}."
    if held and (name == SIMULATED or not real):
        reporter.note(f"{mixture} The workspace now includes simulated stars.")
    elif known and release and not allow_mixed:
        raise VmduckError(
            f"{mixture} A star can have another id in each, and would count twice. Use another "
            "workspace, or `vmduck ingest --allow-mixed-releases`."
        )
    elif real:
        hint = "" if release else " State a file's release with --release."
        reporter.warn(f"{mixture} A star that is in two releases may count twice.{hint}")
    if name in CAVEATS:
        reporter.warn(CAVEATS[name])
    held.append(name)


def workspace_release(workspace: Workspace) -> str | None:
    """The one known release of the real stars, "simulated" if all stars are, or else None."""
    held = set(workspace.manifest().meta.get("releases", []))
    known = held - {SIMULATED, UNKNOWN}
    if len(known) == 1:
        return known.pop()
    return SIMULATED if held == {SIMULATED} else None
