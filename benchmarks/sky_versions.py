"""The versions of vmduck that `sky.py` compares. Each runs its own code, in its own process."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Version(NamedTuple):
    name: str
    checkout: Path

    def start(self, *arguments, **options):
        """Start Python with this version as `vmduck`, and with progress as a log gets it."""
        env = os.environ | {"PYTHONPATH": str(self.checkout), "TTY_COMPATIBLE": "0"}
        env.pop("FORCE_COLOR", None)
        command = [sys.executable, *map(str, arguments)]
        return subprocess.Popen(command, cwd=self.checkout, env=env, text=True, **options)

    def output(self, *arguments):
        process = self.start(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        out, errors = process.communicate()
        if process.returncode:
            sys.exit(f"Failed in {self.name}: {' '.join(process.args[1:])}\n{errors}")
        return out

    def vmduck(self, *arguments):
        return self.output("-m", "vmduck", *arguments)

    def commit(self):
        """Or the folder's name, if it is no git checkout."""
        if (self.checkout / ".git").exists():
            return _git(self.checkout, "describe", "--always", "--dirty").decode().strip()
        return self.checkout.name


def this_version():
    return Version("this", ROOT)


def other_version(given, checkouts):
    """A folder that holds a checkout, or a commit, which is unpacked into `checkouts`."""
    checkout = Path(given).expanduser().resolve()
    if not (checkout / "vmduck" / "__init__.py").is_file():
        commit = _git(ROOT, "rev-parse", "--verify", "--quiet", f"{given}^{{commit}}").decode()[:7]
        if not commit:
            sys.exit(f"{given} is neither a checkout of vmduck nor a commit.")
        if not (checkout := checkouts / commit).exists():
            (draft := checkouts / f"{commit}.part").mkdir(parents=True, exist_ok=True)
            subprocess.run(
                ["tar", "-xf", "-"], cwd=draft, input=_git(ROOT, "archive", commit), check=True
            )
            draft.rename(checkout)
    if not any(checkout.glob("sql/*/candidates.sql")):
        sys.exit(f"{given} has no table `candidates` to score. Choose a later commit.")
    return Version(f"against-{checkout.name}", checkout)


def _git(folder, *arguments):
    return subprocess.run(["git", *arguments], cwd=folder, capture_output=True).stdout
