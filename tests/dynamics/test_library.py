"""galpy is loaded in a fresh Python, in which it and its children are kept off the network."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import vmduck

# As `sitecustomize`, this runs first in every Python. An audit hook acts before the event does.
GUARD = """
import os, sys

def record(text):
    with open(os.environ["GUARD_LOG"], "a") as log:
        print(text, file=log)

def refuse(event, arguments):
    network = event.startswith(("socket.connect", "socket.get", "socket.send"))
    pip = event == "subprocess.Popen" and "pip" in arguments[1]
    if pip or (network and event != "socket.gethostname"):
        record(f"refused {event}")
        raise PermissionError(event)

sys.addaudithook(refuse)
record("guarded")
"""
PROGRAM = """
import os, sys
import numpy as np
from vmduck.dynamics.galaxy import galaxy
from vmduck.dynamics.library import galpy

def stay(event, arguments):
    assert event != "os.chdir"

sys.addaudithook(stay)
galaxy("MWPotential2014").paths(np.array([[8.0, 0, 1, 0, 220, 0]]), 10, 4)
assert galpy("orbit.integrateFullOrbit")._ext_loaded
print(galpy("util.config").__config__.getfloat("normalization", "ro"))
"""


@pytest.mark.parametrize(
    ("radii", "in_force"),
    [({}, 8.0), ({"home": 8.5}, 8.5), ({"home": 8.5, "work": 7.5}, 7.5)],
    ids=["no settings", "at home", "in the working folder"],
)
def test_an_orbit_needs_no_network_and_leaves_galpys_settings_alone(radii, in_force, tmp_path):
    for name in ("guard", "home", "work"):
        (tmp_path / name).mkdir()
    (tmp_path / "guard" / "sitecustomize.py").write_text(GUARD)
    own = {tmp_path / name / ".galpyrc": f"[normalization]\nro = {radii[name]}\n" for name in radii}
    for file, text in own.items():
        file.write_text(text)
    paths = os.pathsep.join(map(str, [tmp_path / "guard", Path(vmduck.__file__).parents[1]]))
    log = tmp_path / "log"
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        cwd=tmp_path / "work",
        env={"HOME": str(tmp_path / "home"), "PYTHONPATH": paths, "GUARD_LOG": str(log)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    # The second Python is galpy's own trial of its C library.
    assert log.read_text().splitlines() == ["guarded", "guarded"]
    assert {file: file.read_text() for file in tmp_path.glob("*/.galpyrc")} == own
    assert float(done.stdout) == in_force
