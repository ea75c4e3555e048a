"""Annotate, draw and export the results."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from vmduck.api.calls import check_choice, public
from vmduck.api.values import DEFAULT_WORKSPACE, optional_path
from vmduck.errors import VmduckError
from vmduck.query.display import Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vmduck.results.export.exporting import Exported


@public
def note(
    workspace: str | Path = DEFAULT_WORKSPACE,
    candidate: str | int | None = None,
    text: str | None = None,
    *,
    verdict: str | None = None,
    remove: int | None = None,
    quiet: bool = False,
) -> Rows:
    """Add a note or verdict, and return the entries of that candidate, or else of all.

    >>> note("w", "VMD J0951+3506", "This is GD-1.", verdict="confirmed")  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.results.notes import Entry, annotate
    from vmduck.warehouse.workspace import Workspace

    with ConsoleReporter(quiet) as reporter:
        entries = annotate(Workspace.open(workspace), candidate, text, verdict, remove, reporter)
    return Rows(Entry._fields, entries)


@public
def figures(workspace: str | Path = DEFAULT_WORKSPACE) -> Mapping[str, "Figure"]:
    """The report's matplotlib figures by name. Each is drawn when it is looked up.

    >>> figures("w")["candidate-1"].savefig("candidate.pdf")  # doctest: +SKIP
    """
    from vmduck.results.report.figures import Figures

    return Figures(workspace)


@public
def report(
    workspace: str | Path = DEFAULT_WORKSPACE,
    output: str | Path | None = None,
    *,
    figures: str | Path | None = None,
    format: str | None = None,
    max_panels: int = 300,
    force: bool = False,
    quiet: bool = False,
) -> Path:
    """Write the results as one HTML page, by default in the workspace, and return its path.

    `figures` is a folder for a file of each figure, whose `format` is png or pdf.

    >>> report("w", figures="figures", format="pdf")  # doctest: +SKIP
    """
    check_choice("format", format, ("png", "pdf"))
    if format and not figures:
        raise VmduckError("--format is for the figures' files. Add --figures FOLDER.")
    if max_panels < 0:
        raise VmduckError(f"max_panels must be at least 0, not {max_panels}.")
    from vmduck.api.console import ConsoleReporter
    from vmduck.results.report.writing import write_report

    with ConsoleReporter(quiet) as reporter:
        return write_report(
            workspace,
            optional_path(output),
            figures_folder=optional_path(figures),
            file_format=str(format or "png"),
            max_panels=max_panels,
            force=force,
            progress=reporter.note,
        )


@public
def export(
    workspace: str | Path = DEFAULT_WORKSPACE,
    source: str | Path | None = None,
    out: str | Path | None = None,
    *,
    format: str | None = None,
    galstreams: str | Path | None = None,
    moc: str | Path | None = None,
    force: bool = False,
    quiet: bool = False,
) -> "Exported":
    """Write a table or query to `out`, as FITS, VOTable, ECSV, MRT, CSV, Parquet or DuckDB.

    A `.duckdb` file alone takes every table. `galstreams` is a folder for the candidates' tracks,
    and `moc` a FITS file for the searched sky. The result has the `path`, and the `count` of rows,
    tracks or square degrees.

    >>> export("w", "candidates", "candidates.fits").count  # doctest: +SKIP
    """
    from vmduck.api.console import ConsoleReporter
    from vmduck.pipeline.graph import open_snapshot
    from vmduck.results.export.exporting import FORMATS, Exported, export_rows

    check_choice("format", format, FORMATS)
    if (galstreams or moc) and (source or out or format or (galstreams and moc)):
        flag = "--moc" if moc else "--galstreams"
        raise VmduckError(f"{flag} takes no table, file or --format. Export those apart.")
    if moc:
        from vmduck.results.export.moc import export_moc

        area = export_moc(open_snapshot(workspace), Path(moc), force=force)
        return Exported(Path(moc), area, "square degree")
    if galstreams:
        from vmduck.results.export.galstreams import export_tracks

        with ConsoleReporter(quiet) as reporter:
            snapshot = open_snapshot(workspace)
            count = export_tracks(snapshot, Path(galstreams), reporter.note, force=force)
        return Exported(Path(galstreams), count, "track")
    whole = format == "duckdb" or str(out or source).endswith(".duckdb")
    if whole and out is None:
        out, source = source, None
    if out is None or (source is None and not whole):
        raise VmduckError(
            "Name a table or query and a file, as in `vmduck export candidates candidates.fits`."
        )
    text, path = None if source is None else str(source), Path(out)
    with ConsoleReporter(quiet) as reporter:
        count = export_rows(
            open_snapshot(workspace), text, path, reporter.note, format, force=force
        )
    return Exported(path, count)
