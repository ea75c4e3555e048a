"""From candidates to orbits, and to a list for the telescope."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vmduck.api.calls import check_choice, public
from vmduck.api.values import DEFAULT_WORKSPACE, as_files, several, sources
from vmduck.errors import VmduckError
from vmduck.query.display import Summary

if TYPE_CHECKING:
    from vmduck.results.export.exporting import Exported


@public
def orbits(
    workspace: str | Path = DEFAULT_WORKSPACE,
    *,
    potential: str | None = None,
    spectra: Any = None,
    by: str | None = None,
    radius: float | None = None,
    epoch: float | None = None,
    name: str | None = None,
    columns: Mapping[str, str] | None = None,
    quiet: bool = False,
) -> Summary:
    """Give each candidate a distance and an orbit, and each member a predicted velocity.

    It fills `candidate_distances`, `candidate_orbits`, `member_predictions` and `orbit_relations`,
    and later builds keep them fresh. `spectra` is a file or table of velocities and metallicities
    to refit with. It is matched `by` position, within `radius` arcseconds, or by id. A path such as
    `"desi.fits[RVTAB]"` picks one of a file's tables.

    >>> orbits("w", potential="MWPotential2014", spectra="mine.csv")  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.catalogs.formats.opening import short_name
    from vmduck.catalogs.releases import workspace_release
    from vmduck.pipeline.matching.tables import REFERENCE_SPECTRA
    from vmduck.pipeline.readiness import require_built
    from vmduck.pipeline.references import store
    from vmduck.results.orbiting import fit_orbits, orbit_summary
    from vmduck.results.spectra import spectrum_rows
    from vmduck.settings.orbits import POTENTIALS
    from vmduck.warehouse.workspace import Workspace

    check_choice("potential", potential, POTENTIALS)
    check_choice("by", by, ("position", "id"))
    if len(sources(spectra)) > 1:
        raise VmduckError("spectra must be one file or table. Add each in its own call.")
    if spectra is None and (by or name or columns or radius is not None or epoch is not None):
        raise VmduckError("--by, --radius, --epoch, --name and --column describe --spectra FILE.")
    opened = Workspace.open(workspace)
    require_built(opened, ["streams", "candidates"])
    with ConsoleReporter(quiet) as reporter, as_files(spectra) as paths:
        for path in paths:
            own, within = name or short_name(path), 1.0 if radius is None else radius
            given: dict[str, Any] = {
                "by": by,
                "radius": within,
                "epoch": epoch,
                "columns": columns or {},
            }
            rows = spectrum_rows(path, own, workspace_release(opened), reporter, **given)
            store(opened, REFERENCE_SPECTRA, own, rows)
        fit_orbits(opened, potential, reporter)
    return Summary(Path(workspace), [*orbit_summary(opened)])


@public
def observing_list(
    workspace: str | Path,
    out: str | Path,
    *,
    candidates: Sequence[str | int] | str | int = (),
    epoch: float | None = None,
    min_probability: float = 0.5,
    max_g: float | None = None,
    top: int | None = None,
    force: bool = False,
    quiet: bool = False,
) -> "Exported":
    """Write members by probability and brightness, with predicted velocities, as FITS or CSV.

    Positions are for the Julian year `epoch`, by default today's. `candidates` are designations or
    ids, and `top` is the most stars of each. It fits the orbits if that has not been done.

    >>> observing_list("w", "run.fits", epoch=2027.3, max_g=19).count  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.pipeline.readiness import require_built
    from vmduck.results.export.exporting import Exported, check_file
    from vmduck.results.observing import chosen_names, write_list
    from vmduck.results.orbiting import fit_orbits
    from vmduck.warehouse.workspace import Workspace

    if epoch is None:
        epoch = round(
            2000 + (datetime.now(UTC) - datetime(2000, 1, 1, 12, tzinfo=UTC)).days / 365.25, 2
        )
    if not 1800 <= epoch <= 2200:
        raise VmduckError(f"--epoch {epoch:g} is not a year such as 2027.3.")
    if not 0 <= min_probability <= 1 or (top is not None and not 1 <= top < 2**31):
        raise VmduckError("--min-probability must be from 0 to 1, and --top a count from 1.")
    opened, path = Workspace.open(workspace), Path(out)
    check_file(path, force=force)
    require_built(opened, ["streams", "candidates"])
    names = chosen_names(opened, several(candidates))
    with ConsoleReporter(quiet) as reporter:
        fit_orbits(opened, None, reporter)
    cuts: dict[str, Any] = {"min_probability": min_probability, "max_g": max_g, "top": top}
    return Exported(path, write_list(opened, path, names, epoch=float(epoch), force=force, **cuts))
