"""Which Gaia release a file comes from. The same star has other ids in other releases."""

import re

import pyarrow as pa

from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter
from vmduck.warehouse.workspace import Workspace

SIMULATED, UNKNOWN = "simulated", "unknown"
CLUE_COLUMNS = ("designation", "ref_epoch", "dr2name", "dr3name", "edr3name")
_EPOCHS = {"2015.5": "DR2", "2016": "DR3", "2016.0": "DR3"}
_IN_HEADER = {
    "DR2": r"gaiadr2\.gaia_source|I/345/gaia2",
    "DR3": r"gaiae?dr3\.gaia_source|I/35[05]/gaiae?dr3",
    "gdr2mock": r"gdr2mock\.main",
}


def release_name(text: str) -> str:
    """One spelling for each release. EDR3 has the ids and astrometry of DR3."""
    match = re.fullmatch(r"(?:gaia)?[ _]?e?dr(\d)", text.strip().lower())
    if match:
        return f"DR{match[1]}"
    return text.lower() if text.lower() in (SIMULATED, "gdr2mock") else text.strip()


def detect_release(header: str, clues: pa.Table) -> str | None:
    """From the first row of the `CLUE_COLUMNS`, or else from a table named in the header."""
    named = [name for name, pattern in _IN_HEADER.items() if re.search(pattern, header, re.I)]
    if named == ["gdr2mock"]:
        return named[0]
    for column in clues.columns if len(clues) else []:
        value = str(column[0].as_py()).strip()
        if match := re.match(r"Gaia E?DR\d", value):
            return release_name(match[0])
        if value in _EPOCHS:
            return _EPOCHS[value]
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
    held.append(name)


def workspace_release(workspace: Workspace) -> str | None:
    """The one known release of the real stars, "simulated" if all stars are, or else None."""
    held = set(workspace.manifest().meta.get("releases", []))
    known = held - {SIMULATED, UNKNOWN}
    if len(known) == 1:
        return known.pop()
    return SIMULATED if held == {SIMULATED} else None
