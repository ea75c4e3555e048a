"""Install the oldest version of each dependency that `pyproject.toml` allows, and try vmduck.

    python scripts/minimum_versions.py [--keep DIR]

It runs the demo and then the commands that use the other libraries. It also fails if a lower bound
cannot be installed beside the others. It needs the network, and 7 GB of disk for PyTorch on Linux.
The installer is uv, which reads UV_DEFAULT_INDEX and not pip's settings.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMMANDS = [
    "demo -w demo",
    "orbits -w demo",
    "observing-list -w demo list.fits",
    "crossmatch stars -w demo list.fits",
    "check -w demo",
    "report -w demo",
    "fetch --help",
]
IMPORTS = "import distributed, h5py, vmduck.catalogs.fetch.client"


def lower_bounds() -> dict[str, str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return dict(re.findall(r"([\w-]+)>=([\d.]+)", "\n".join(project["dependencies"])))


def above_their_bounds(installed: dict[str, str]) -> list[str]:
    """A bound of 2.5 is met by any 2.5.x, as the first of those may have been withdrawn."""
    return [
        f"{name} {installed[name]} is the oldest that installs, so {bound} is too low."
        for name, bound in lower_bounds().items()
        if not f"{installed[name]}.".startswith(f"{bound}.")
    ]


def run(folder: Path, *command: str | Path) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\nFailed: {' '.join(map(str, command))}")
    return done.stdout


def check(folder: Path) -> list[str]:
    python, uv = folder / "venv/bin/python", folder / "venv/bin/uv"
    run(folder, sys.executable, "-m", "venv", "venv")
    run(folder, python, "-m", "pip", "install", "uv")
    oldest = ["--resolution", "lowest-direct", "--reinstall-package", "vmduck", ROOT]
    run(folder, uv, "pip", "install", "--python", python, *oldest)
    listed = json.loads(run(folder, uv, "pip", "list", "--python", python, "--format", "json"))
    installed = {package["name"].lower(): package["version"] for package in listed}
    print(", ".join(f"{name} {installed[name]}" for name in lower_bounds()), flush=True)
    faults = above_their_bounds(installed)
    print(*faults, sep="\n", flush=True)
    run(folder, python, "-c", IMPORTS)
    for command in COMMANDS:
        run(folder, python, "-m", "vmduck", *command.split())
        print(f"Passed: vmduck {command}", flush=True)
    return faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="keep the environment in this folder")
    with tempfile.TemporaryDirectory() as temporary:
        folder = (parser.parse_args().keep or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        sys.exit("Raise those bounds in pyproject.toml." if check(folder) else 0)
