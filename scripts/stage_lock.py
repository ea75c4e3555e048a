"""Record the code behind each Python step in stages.lock, which a test compares with the code.

A step is rebuilt when its `version` rises, and not whenever its code changes, since a refactor
must not cost users hours of training. So each change of code needs a decision, which this asks for.
"""

import argparse
import json
import runpy
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from vmduck.pipeline.graph import search_graph

ROOT = Path(__file__).parents[1]
LOCK = ROOT / "stages.lock"
REMEDY = (
    "If a step's results may differ, raise its `version` and run `make stages`. If they are the "
    "same, say so: `make stages SAME='STEP ...'`, or `make stages SAME=all`."
)
_CODE = runpy.run_path(str(ROOT / "scripts" / "code_digest.py"))

Lock = dict[str, Any]


def present(root: Path = ROOT) -> Lock:
    """Each step's version and digest. Those of the modules serve to say what has changed."""
    package, steps, modules = _CODE["Package"](root), {}, {}
    for step in search_graph().steps:
        if step.module:
            reached = package.reach(step.module)
            steps[step.name] = {"version": step.version, "code": _CODE["digest"](reached)}
            modules |= reached
    return {"steps": steps, "modules": modules}


def recorded() -> Lock:
    return json.loads(LOCK.read_text(encoding="utf-8"))


def difference(then: Lock, now: Lock) -> str | None:
    """What keeps the lock from describing the code, with the remedy."""
    steps, modules = (
        sorted(k for k in {*then[kind], *now[kind]} if then[kind].get(k) != now[kind].get(k))
        for kind in ("steps", "modules")
    )
    if not steps:
        return None
    return (
        f"The code behind these steps has changed: {', '.join(steps)}.\n"
        f"The changes are in: {', '.join(modules)}.\n{REMEDY}"
    )


def objection(then: Lock, now: Lock, same: Collection[str]) -> str | None:
    """Why the present code may not be recorded, given the steps whose results are the same."""
    if unknown := set(same) - {"all", *now["steps"]}:
        return f"These are not Python steps: {', '.join(sorted(unknown))}."
    undecided = []
    for name, step in now["steps"].items():
        old = then["steps"].get(name, step)
        if step["version"] < old["version"]:
            return f"The version of {name} has fallen. Old tables would pass for new ones."
        if step != old and step["version"] == old["version"] and not {name, "all"} & set(same):
            undecided.append(name)
    if undecided:
        return f"These steps have new code and the same version: {', '.join(undecided)}.\n{REMEDY}"
    return None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--same", nargs="+", default=[], metavar="STEP", help="whose results are the same, or `all`"
    )
    same, now = parser.parse_args().same, present()
    if reason := objection(recorded(), now, same):
        sys.exit(reason)
    LOCK.write_text(json.dumps(now, indent=1, sort_keys=True) + "\n", encoding="utf-8")
