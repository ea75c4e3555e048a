"""Write tables.md and settings.md in docs/reference/ from the code. A test keeps them current."""

import json
from itertools import groupby
from pathlib import Path

from vmduck.pipeline.graph import search_graph
from vmduck.settings.file import SettingsFile
from vmduck.warehouse.checks import Suite

DOCS = Path(__file__).parents[1] / "docs" / "reference"

TABLES_INTRO = """\
# Tables

`vmduck tables [TABLE]` prints the same descriptions. `make docs` writes this page.
Section numbers refer to the paper. Every table's key is checked as well as the rules listed.

Ids are unique across the workspace. A paper's patch has its HEALPix pixel as `patch_id`. Any other
has its RA and Dec + 90 in tenths of a degree, so the patch at (146.9, 35.6) is 14691256. The ids of
regions, ROIs and protoclusters begin with their patch's.
"""

SETTINGS_INTRO = """\
# Settings

Settings live in the workspace's `vmduck.toml`. Edit it, or use `build --set KEY=VALUE`, which
writes there, as `--patch` and `--model` do. `vmduck settings` lists the values in force, and
`make docs` writes this page from the code. A change remakes only the tables that depend on it.

```toml
seed = 3

[search]
width = 2
step = 0.333
```

Where the paper gives a number, that is the default. The `model.*` keys override the recipe named by
`model.name`; their defaults below are those of `models/anode.toml`.
"""


def markdown_table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(c.replace('|', '&#124;') for c in row)} |\n" for row in lines)


def tables_page():
    graph = search_graph()
    page = TABLES_INTRO
    for name, table in graph.tables.items():
        facts = [f"Key: {', '.join(f'`{c}`' for c in table.key)}."] if table.key else []
        if step := graph.maker.get(name):
            facts += [f"Reads {', '.join(f'`{t}`' for t in sorted(step.inputs))}."] * bool(
                step.inputs
            )
        rules = [e["rule"] for e in Suite.load(graph.suites, table).expectations]
        facts.append(f"Rules: {'; '.join(rules)}.")
        rows = [(f"`{c.name}`", c.type, c.unit, c.meaning) for c in table.columns]
        page += f"\n## {name}\n\n{table.meaning}\n{' '.join(facts)}\n\n"
        page += markdown_table(["Column", "Type", "Unit", "Meaning"], rows)
    return page


def settings_page():
    def section(row):
        return row[0].partition(".")[0] if "." in row[0] else "general"

    listing = SettingsFile(DOCS).listing()
    order = list(dict.fromkeys(map(section, listing)))
    page = SETTINGS_INTRO
    for name, rows in groupby(sorted(listing, key=lambda r: order.index(section(r))), section):
        cells = [(f"`{key}`", json.dumps(default), meaning) for key, _, default, meaning in rows]
        page += f"\n## {name}\n\n" + markdown_table(["Key", "Default", "Meaning"], cells)
    return page


PAGES = {"tables.md": tables_page, "settings.md": settings_page}

if __name__ == "__main__":
    for file, make in PAGES.items():
        (DOCS / file).write_text(make(), encoding="utf-8")
