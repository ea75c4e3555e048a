"""Write docs/reference/python.md from the docstrings of the public functions."""

# ruff: noqa: E501

import inspect
import textwrap
from pathlib import Path

import vmduck

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "python.md"
GROUPS = {
    "Search": ["fetch", "ingest", "build", "forecast", "simulate", "demo"],
    "Read": ["table", "connect", "status", "check", "list_tables", "list_settings"],
    "Test the results": ["calibrate", "inject", "stability", "target", "crossmatch"],
    "Follow up": ["orbits", "observing_list"],
    "Present": ["note", "figures", "report", "export"],
}
INTRODUCTION = """\
# Python

<!-- Written by scripts/python_docs.py. -->

Each command wraps one of these functions, and its `--help` explains the arguments. A repeatable flag
is a plural, as `--patch` is `patches`. See the [example notebook](../../examples/first_search.ipynb),
and [the tutorial as one script](../../examples/follow_up.py).

```python
import vmduck

vmduck.build("gd1", "stars.fits", patches=[(146.9, 35.6)])
candidates = vmduck.table("gd1", "candidates")
vmduck.export("gd1", "candidates", "candidates.fits")
```

- **Values.** Paths are text or `Path`. An astropy Table, a DataFrame or an Arrow table can stand for
  an input file.
- **Errors.** Bad input raises `vmduck.VmduckError`.
- **Progress** goes to standard error, and nothing to standard output. Messages also reach the `vmduck`
  logger, and appear once if that logs to the screen. `quiet=True` leaves only the logger, which
  shows warnings by default.
- **Results** display as text in a REPL and as HTML in a notebook. Listings are lists of named tuples.
  The summary of `calibrate`, `inject`, `stability`, `crossmatch` and `demo` has such lists, rounded for
  display, in `tables`. Read full values with `table`.
- **Public names** are those on this page, and `vmduck.__version__`.
"""
PROVENANCE = """\
## Provenance of an export

An export records the running `version`, the `table_versions` that made each table, the workspace's
present `settings` and `seed`, the Gaia `release`, and the name and checksum of each of the `inputs`.
Plain CSV has no place for these, so use ECSV.

| Format | Read it with |
| --- | --- |
| ECSV, Parquet, Galstreams' summary files | `Table.read(file).meta["provenance"]` |
| FITS | `json.loads(Table.read(file).meta["PROVENAN"])`; also the cards `CREATOR`, `SEED` and `RELEASE` |
| VOTable | `json.loads(astropy.io.votable.parse(file).infos[0].value)` |
| DuckDB | `FROM about.provenance` |
"""


def entry(name: str) -> str:
    function = getattr(vmduck, name)
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    call = textwrap.fill(f"{name}{inspect.Signature(bare)}", 96, subsequent_indent="    ")
    text = str(inspect.getdoc(function)).partition("\n\n>>>")[0]
    return f"### `{name}`\n\n```text\n{call}\n```\n\n{text}\n"


def page() -> str:
    groups = [f"## {title}\n\n" + "\n".join(map(entry, names)) for title, names in GROUPS.items()]
    return "\n".join([INTRODUCTION, *groups, PROVENANCE])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
