"""Print the measurements of `sky.py`, with the versions side by side.

A draw holds each version's results on one sky. Over several draws, times and counts are summed,
peaks are the highest, and medians are those of all the streams.
"""

from collections import Counter
from functools import partial
from itertools import pairwise

import numpy as np
from owners import NOISE_SHARE
from sky_scores import DWARF, G_EDGES, PROBABILITY_EDGES, THIN

from vmduck.cli.output import print_rows

FEWEST_STARS, EDGE_DEG = 30, 6.0
_STAGES = 8
_PEAKS = {
    "peak_pss_gb": "peak memory, summed PSS [GB]",
    "peak_rss_gb": "peak memory, summed RSS [GB]",
    "processes": "most processes",
    "peak_disk_gb": "peak disk [GB]",
    "disk_gb": "final disk [GB]",
}


def report(draws):
    versions = {name: [draw[name] for draw in draws] for name in draws[0]}
    print(f"\n=== Simulated sky: {', '.join(r['sky'] for r in next(iter(versions.values())))} ===")
    for name, results in versions.items():
        print(f"{name}: {', '.join(sorted({r['build']['commit'] for r in results}))}")
    _compare("build", versions, lambda own: _cost([r["build"] for r in own]), ratio=True)
    stages = {name: _stage_seconds(results) for name, results in versions.items()}
    largest = dict.fromkeys(n for own in stages.values() for n, _ in own.most_common(_STAGES))
    _compare("stage [s]", stages, lambda own: {n: own.get(n) for n in largest}, ratio=True)
    if all("estimates" in own[0]["build"] for own in versions.values()):
        _compare("forecasts", versions, _forecasts)
    _compare("candidates", versions, lambda own: _recovery(own, "candidates"))
    _compare("sizes", versions, _sizes)
    _compare("significant streams", versions, lambda own: _recovery(own, "streams"))
    # The lists of real members are incomplete and stop near G = 20, so they are tested apart.
    for kind, label in (("cluster_debris", "simulated debris"), ("stream", "real members")):
        title = f"probabilities of {label}: stated, true (stars)"
        _compare(title, versions, partial(_probabilities, kind=kind))
    if len(draws) == 1:
        _list_streams(draws[0])
    trials = {"guided": _guided, "grow": _growth, "kill": _kills, "workers": _workers}
    for trial, describe in trials.items():
        if tried := {name: own for name, own in versions.items() if trial in own[0]}:
            _compare(f"--{trial}", tried, describe)


def _compare(title, versions, describe, ratio=False):
    columns, rows = [describe(own) for own in versions.values()], []
    ratio = ratio and len(columns) == 2
    for label in dict.fromkeys(label for column in columns for label in column):
        values = [column.get(label) for column in columns]
        if ratio:
            values.append(values[0] / values[1] if all(values) else None)
        if any(value is not None for value in values):
            rows.append([label, *map(_text, values)])
    print()
    print_rows([title, *versions, *["ratio"] * ratio], rows)


def _text(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "-" if value is None else str(value)


def _total(results, build):
    return sum(result[build]["seconds"] for result in results)


def _cost(builds):
    seconds, cpu = (sum(build[key] for build in builds) for key in ("seconds", "cpu_seconds"))
    times = {"clock [s]": seconds, "CPU [s]": cpu, "mean cores busy": cpu / seconds}
    return times | {
        label: max(b[key] or 0 for b in builds) or None for key, label in _PEAKS.items()
    }


def _stage_seconds(results):
    return sum((Counter(result["build"]["stages"]) for result in results), Counter())


def _forecasts(results):
    """Ratios leave out the last twentieth of a build, where they divide by almost nothing."""
    builds, ratios, misses, silences = [result["build"] for result in results], [], [], []
    for build in builds:
        whole = build["seconds"]
        late = [(at, said) for at, said in build["estimates"] if at >= whole / 4]
        ratios += [said / (whole - at) for at, said in late if at < 0.95 * whole]
        misses += [abs(at + said - whole) / whole for at, said in late]
        silences.append(float(np.diff([whole / 4, *(at for at, _ in late), whole]).max()))
    forecasts = [build["forecast_seconds"] for build in builds]
    forecast = sum(forecasts) if all(forecasts) else None
    found = {
        "--dry-run [s]": forecast or "not understood",
        "--dry-run over the real time": forecast and forecast / _total(results, "build"),
        "lines of time left, from a quarter on": len(misses),
        "longest wait for one [s]": max(silences),
        "worst miss, over the build's time": max(misses, default=None),
    }
    if ratios:
        least, median, most = np.quantile(ratios, [0, 0.5, 1])
        found["said over real time left: median"] = median
        found["  least and most"] = f"{least:.2f} to {most:.2f}"
        for factor in (1.5, 2):
            within = np.mean(np.abs(np.log(np.maximum(ratios, 1e-9))) <= np.log(factor))
            found[f"  within a factor of {factor}"] = f"{within:.0%}"
    return found


def _recovery(results, table):
    """A stream's purity and completeness are those of its most significant row."""
    found = {}
    for label, kinds in (("thin streams", THIN), ("dwarfs", (DWARF,))):
        owned = [
            _rows_of(result, table, true["name"])
            for result in results
            for true in result["scores"]["true"]
            if true["kind"] in kinds and true["stars"] >= FEWEST_STARS
        ]
        hits = [rows for rows in owned if rows]
        found[f"{label} of {FEWEST_STARS} or more stars: found"] = f"{len(hits)} of {len(owned)}"
        near = sum(rows[0]["edge_deg"] < EDGE_DEG for rows in hits)
        found[f"{label}: near the edge, and inside"] = f"{near}, {len(hits) - near}"
        found[f"{label}: found as one row"] = sum(len(rows) == 1 for rows in hits)
        found[f"{label}: rows for each"] = np.mean([len(rows) for rows in hits]) if hits else None
        for share in ("purity", "completeness"):
            values = [rows[0][share] for rows in hits]
            found[f"{label}: median {share}"] = f"{np.median(values):.0%}" if hits else None
        least = min((rows[0]["purity"] for rows in hits), default=None)
        found[f"{label}: lowest purity"] = least and f"{least:.0%}"
    rows = [row for result in results for row in result["scores"][table]]
    false = [row for row in rows if not row["owner"]]
    found["rows"] = len(rows)
    found["rows of Sagittarius or the outer disc"] = sum(r["kind"] == "structure" for r in rows)
    found["rows of bound satellites"] = sum(row["kind"] == "satellite" for row in rows)
    if table == "streams":
        noise = [row for row in false if row["real_share"] < NOISE_SHARE]
        found["mixed rows: no owner, but no noise"], false = len(false) - len(noise), noise
    edge = sum(row["edge_deg"] < EDGE_DEG for row in false)
    label = "noise" if table == "streams" else "false"
    return found | {
        f"{label} rows": len(false),
        f"  within {EDGE_DEG:g}° of the edge": edge,
        "  interior": len(false) - edge,
        "  highest significance": max((row["significance"] for row in false), default=None),
    }


def _sizes(results):
    ratios = [row["ratio"] for result in results for row in result["scores"]["swelling"]]
    widths = [pair for result in results for pair in result["scores"]["dwarfs"]]
    return {
        "highest summed probability, over true members": max(ratios, default=None),
        "dwarfs' widths, over the true": ", ".join(f"{a / b:.2f}" for a, b in widths) or None,
    }


def _rows_of(result, table, name):
    return [row for row in result["scores"][table] if row["owner"] == name]


def _probabilities(results, kind):
    bins = [row for r in results for row in r["scores"]["probabilities"] if row["kind"] == kind]
    found = {}
    inner = (f"{low} to {high}" for low, high in pairwise(G_EDGES))
    for g, magnitudes in enumerate([f"< {G_EDGES[0]}", *inner, f"> {G_EDGES[-1]}"]):
        for p, (low, high) in enumerate(pairwise([0, *PROBABILITY_EDGES, 1])):
            own = [row for row in bins if (row["g_bin"], row["p_bin"]) == (g, p)]
            n, stated, true = (sum(row[k] for row in own) for k in ("stars", "stated", "members"))
            text = f"{stated / n:.2f}, {true / n:.2f} ({n:,})" if n else None
            found[f"G {magnitudes}, p {low} to {high}"] = text
    return found


def _list_streams(draw):
    def best(rows):
        if not rows:
            return "-"
        text = "{significance:.1f} ({purity:.0%}, {completeness:.0%})".format(**rows[0])
        return text + f" ×{len(rows)}" * (len(rows) > 1)

    columns = [(name, table) for table in ("candidates", "streams") for name in draw]
    rows = [
        [*true.values(), *(best(_rows_of(draw[n], table, true["name"])) for n, table in columns)]
        for true in next(iter(draw.values()))["scores"]["true"]
    ]
    print("\nEach true stream: significance (purity, completeness) of its best row, × its rows")
    print_rows(["name", "kind", "stars", *(f"{name}: {table}" for name, table in columns)], rows)


def _guided(results):
    own = [result["guided"] for result in results]
    ratio = _total(results, "guided") / _total(results, "build")
    return _cost(own) | {"over the first build's time": ratio} | _recovery(own, "candidates")


def _growth(results):
    fates = [pair for result in results for pair in result["grow"]["designations"].items()]
    others = ", ".join(f"{name} {fate}" for name, fate in fates if fate != "stayed")
    return _cost([result["grow"] for result in results]) | {
        "over the first build's time": _total(results, "grow") / _total(results, "build"),
        "designations that stayed": f"{sum(fate == 'stayed' for _, fate in fates)} of {len(fates)}",
        "the others": others or None,
    }


def _kills(results):
    kills = sum(result["kill"]["kills"] for result in results)
    lost = _total(results, "kill") - _total(results, "build")
    return {
        "kills": kills,
        "clock, in all [s]": _total(results, "kill"),
        "less the uninterrupted time, for each kill [s]": lost / kills if kills else None,
    } | _same_tables(results, "kill")


def _workers(results):
    ratio = _total(results, "workers") / _total(results, "build")
    cost = _cost([result["workers"] for result in results])
    return cost | {"over the first build's time": ratio} | _same_tables(results, "workers")


def _same_tables(results, trial):
    differing = {
        partition.partition("/")[0]
        for r in results
        for partition, _ in r["build"]["checksums"].items() ^ r[trial]["checksums"].items()
    }
    return {
        "every checksum is the first build's": "no" if differing else "yes",
        "tables that differ": ", ".join(sorted(differing)) or None,
    }
