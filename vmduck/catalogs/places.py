"""Where the star of each id lies, so that rows which merely share an id are told apart.

Positions are written aside as they come, and are sorted only if an id turns up twice.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from vmduck.geometry import unit_vectors
from vmduck.warehouse.workspace import Part, Workspace

_SAME = 3.0  # arcsec
_YEARS = 20  # between the epochs that a star's position may be given for


@dataclass
class _Run:
    low: int
    high: int
    path: Path  # of ids, then RAs, then Decs; or a published part
    is_sorted: bool = False


class Places:
    def __init__(self, workspace: Workspace, parts: list[Part], scratch: Path) -> None:
        self._scratch, self._written, everything = scratch, 0, (-(2**63), 2**63 - 1)
        self._runs = [
            _Run(low, high, workspace.folder / str(part.file))
            for part in parts
            for low, high in [part.meta.get("ids", everything)]
        ]

    def add(self, ids: np.ndarray, ra: np.ndarray, dec: np.ndarray) -> None:
        if len(ids):
            self._runs.append(_Run(int(ids.min()), int(ids.max()), self._write(ids, ra, dec)))

    def elsewhere(self, stars: dict[str, np.ndarray]) -> np.ndarray:
        """Which of these stars, whose ids are all known, lie away from the star with that id."""
        ids, far = stars["source_id"], np.zeros(len(stars["ra"]), bool)
        speed = np.nan_to_num(np.hypot(stars["pmra"], stars["pmdec"]))
        reach, low, high = np.radians((_SAME + _YEARS * speed / 1000) / 3600), ids.min(), ids.max()
        for run in self._runs:
            if run.low <= high and low <= run.high:
                known, ra, dec = self._sorted(run)
                at = np.minimum(known.searchsorted(ids), len(known) - 1)
                own = known[at] == ids
                gap = unit_vectors(stars["ra"][own], stars["dec"][own]) - unit_vectors(
                    ra[at[own]], dec[at[own]]
                )
                far[own] = np.linalg.norm(gap, axis=1) > reach[own]
        return far

    def _sorted(self, run: _Run) -> tuple[np.ndarray, ...]:
        if not run.is_sorted:
            if run.path.suffix == ".parquet":
                with pq.ParquetFile(run.path) as file:
                    columns = tuple(
                        c.to_numpy() for c in file.read(["source_id", "ra", "dec"]).columns
                    )
            else:
                columns = _mapped(run.path)
            order = np.argsort(columns[0])
            run.path, run.is_sorted = self._write(*(c[order] for c in columns)), True
        return _mapped(run.path)

    def _write(self, ids: np.ndarray, ra: np.ndarray, dec: np.ndarray) -> Path:
        """Single precision holds a position to 0.1 arcsec."""
        self._written += 1
        with (path := self._scratch / f"places-{self._written}").open("wb") as file:
            for values in (np.ascontiguousarray(ids), ra.astype("f4"), dec.astype("f4")):
                file.write(values.data)
        return path


def _mapped(path: Path) -> tuple[np.ndarray, ...]:
    whole = np.memmap(path, np.int64, "r")
    return whole[: len(whole) // 2], *whole[len(whole) // 2 :].view("f4").reshape(2, -1)
