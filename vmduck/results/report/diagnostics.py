"""Figures about the search as a whole: false positives, cuts and training."""

from textwrap import fill

import numpy as np
from duckdb import DuckDBPyConnection
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import EngFormatter, ScalarFormatter

from vmduck.pipeline.cuts import CUTS
from vmduck.results.report.style import COLOURS, INK, MUTED, NARROW, WIDE, blank, dress, legend
from vmduck.warehouse.snapshot import Snapshot

_MAX_CURVES, _AT_ONCE = 200, 10_000_000  # the latter are stars


def cut_flow(con: DuckDBPyConnection, snapshot: Snapshot) -> list[tuple[str, int]]:
    """The stars left after each cut in turn. A star counts once, however many patches hold it."""
    ((n_stars,),) = con.sql("SELECT count(*) FROM stars").fetchall()
    flow = [("Ingested", n_stars)]
    shares = np.linspace(0, 1, n_stars // _AT_ONCE + 2)[1:-1].tolist()
    query = "SELECT unnest(approx_quantile(source_id, ?::FLOAT[])) FROM stars"
    edges = sorted(edge for (edge,) in con.execute(query, [shares]).fetchall()) if shares else []

    def summed(query: str) -> np.ndarray:
        """Over ranges of ids, which bounds the memory."""
        ranges = zip([-(2**63), *(edge + 1 for edge in edges)], [*edges, 2**63 - 1], strict=True)
        return np.sum([con.execute(query, ends).fetchall()[0] for ends in ranges], axis=0)

    within = "source_id BETWEEN ?::BIGINT AND ?::BIGINT"
    if snapshot.parts_of("patch_members"):
        (count,) = summed(f"SELECT count(DISTINCT source_id) FROM patch_members WHERE {within}")
        flow.append(("Distant, and in a patch", int(count)))
    if snapshot.parts_of("star_cuts"):
        failures = " ".join(f"WHEN NOT {cut} THEN {i}" for i, cut in enumerate(CUTS))
        counts = summed(f"""
            SELECT {", ".join(f"count(*) FILTER (passed > {i})" for i in range(len(CUTS)))}
            FROM (
                SELECT max(CASE {failures} ELSE {len(CUTS)} END) AS passed
                FROM star_cuts WHERE {within} GROUP BY source_id
            )
        """)
        flow += zip(CUTS.values(), counts.tolist(), strict=True)
    return flow


def _sheet(width: float, height: float) -> Figure:
    """It leaves room at the top for the mark of a simulated sky."""
    layout = ConstrainedLayoutEngine(rect=(0, 0, 1, 1 - 0.2 / height))
    return Figure(figsize=(width, height), layout=layout)


def cuts_figure(flow: list[tuple[str, int]], narrow: bool = False) -> Figure:
    size = (NARROW, 0.9 + 0.42 * len(flow)) if narrow else (WIDE, 0.9 + 0.33 * len(flow))
    figure = _sheet(*size)
    ax = figure.subplots()
    names, counts = zip(*flow, strict=True)
    bars = ax.barh(
        [fill(name, 15) if narrow else name for name in names], counts, height=0.68, color="#7a9cb8"
    )
    gap = "\n" if narrow else "  "
    labels = [f"{count:,}{gap}({count / max(counts[0], 1):.1%})" for count in counts]
    ax.bar_label(bars, labels, padding=5, fontsize=9, color=INK)
    ax.set_xlim(0, (1.5 if narrow else 1.2) * max(*counts, 1))
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=3 if narrow else 8)
    ax.xaxis.set_major_formatter(EngFormatter())
    dress(ax, "Stars left")
    ax.tick_params(axis="y", length=0, labelsize=10)
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def losses_figure(con: DuckDBPyConnection, narrow: bool = False) -> Figure:
    rows = con.sql(f"""
        SELECT curve_inside, curve_outside FROM trainings ORDER BY hash(sr_id) LIMIT {_MAX_CURVES}
    """).fetchall()
    figure = _sheet(NARROW, 5) if narrow else _sheet(WIDE, 3.4)
    axes = figure.subplots(2, 1) if narrow else figure.subplots(1, 2)
    titles = ("Inside the search region", "In the control region")
    for side, (ax, title) in enumerate(zip(axes, titles, strict=True)):
        curves = [np.array(row[side], float) for row in rows if row[side]]
        dress(ax, "Training done [%]", "Loss", title)
        if not curves:
            blank(ax, "Nothing was trained here")
            continue
        lines = [np.column_stack([np.linspace(0, 100, len(c) + 1)[1:], c]) for c in curves]
        alpha = max(0.15, len(lines) ** -0.25)
        ax.add_collection(LineCollection(lines, color=COLOURS["candidate"], lw=0.8, alpha=alpha))
        ax.autoscale()
        ax.set_xlim(0, 100)
    return figure


def false_positives_figure(con: DuckDBPyConnection, narrow: bool = False) -> Figure:
    rates = con.sql("SELECT * FROM false_positive_rates ORDER BY significance").df()
    figure = _sheet(NARROW, 9.5) if narrow else _sheet(WIDE, 5.4)
    pairs = figure.subplots(4, 1).reshape(2, 2) if narrow else figure.subplots(2, 2).T
    for (top, bottom), (kind, colour) in zip(pairs, COLOURS.items(), strict=True):
        top.sharex(bottom)
        top.tick_params(labelbottom=False)
        rows = rates[rates["kind"] == f"{kind}s"]
        title = "Fits (the best are candidates)" if kind != "stream" else "Streams"
        dress(top, "", "Found above the threshold", title)
        dress(bottom, "Threshold in significance", "False-positive rate")
        if not len(rows):
            blank(top, "Not calibrated")
            blank(bottom, "Not calibrated")
            continue
        x, steps = rows["significance"], {"drawstyle": "steps-post", "color": colour}
        top.plot(x, rows["n_real"], label="Real search", **steps)
        top.plot(x, rows["n_false"], label="Sky without streams", **(steps | {"color": MUTED}))
        bottom.plot(x, rows["rate"].clip(upper=1), label="Rate", **steps)
        bottom.plot(x, rows["rate_limit"].clip(upper=1), ls="--", label="95% upper limit", **steps)
        for best in x[rows["best"]]:
            bottom.axvline(best, color=INK, lw=0.8, ls=":", label=f"Lowest limit, at {best:.1f}")
        top.set_yscale("symlog", linthresh=1, linscale=0.4)
        top.yaxis.set_major_formatter(ScalarFormatter())
        top.set_ylim(-0.1, 2 * max(rows["n_real"].max(), rows["n_false"].max(), 1))
        if len(found := x[x > 0]):
            bottom.set_xscale("log")
            bottom.set_xlim(0.85 * found.min(), 1.1 * found.max())
            ticks = np.outer([0.1, 1, 10, 100], [1, 1.5, 2, 3, 4, 5, 6, 8]).ravel()
            ticks = ticks[(ticks > 0.85 * found.min()) & (ticks < 1.1 * found.max())]
            bottom.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            bottom.set_xticks([], minor=True)
        bottom.set_ylim(-0.04, 1.06)
        legend(top, loc="best")
        legend(bottom, loc="best")
    return figure
