"""A list of stars, objects or spectra, read whole by the rules of `ingest`."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from vmduck.catalogs.reading import Batch, Catalog
from vmduck.errors import VmduckError
from vmduck.warehouse.progress import Reporter


class Listing:
    """Every row of a catalogue, and which of them are still `usable`.

    A row needs its id if `by_id`, and otherwise its position. Text that is no number costs any
    other column only that value. The columns in `keep` come as the file has them.
    """

    def __init__(self, catalog: Catalog, *, by_id: bool = False, keep: Sequence[str] = ()) -> None:
        self.catalog, batches = catalog, list(catalog.batches(keep))
        self._dropped: Counter[str] = Counter()
        self.lost: dict[str, Counter[str]] = {}  # by column and reason, values that are none
        if count := catalog.raw.malformed_rows:
            example = catalog.raw.first_malformed
            self._dropped[f"wrong number of fields, as in {example!r}"] = count
        if not batches:
            self._refuse()
        self.ids = pa.chunked_array([c for b in batches for c in b.ids.chunks], pa.int64())
        self.kept = {
            name: pa.chunked_array(
                [c for b in batches for c in b.raw[name].cast(pa.string()).chunks], pa.string()
            )
            for name in keep
        }
        self.values = {
            name: np.concatenate([_column(batch, name) for batch in batches])
            for name in catalog.mapping
            if name != "source_id"
        }
        self.usable = np.concatenate([self._sift(batch, by_id=by_id) for batch in batches])

    def drop(self, reason: str, rows: np.ndarray) -> None:
        self._dropped[reason] += int(np.count_nonzero(rows & self.usable))
        self.usable &= ~rows

    def blank(self, name: str, reason: str, rows: np.ndarray) -> None:
        """These values of a column are no measurements."""
        if name in self.values:
            rows = rows & ~np.isnan(self.values[name])
            self.lost.setdefault(name, Counter())[reason] += int(np.count_nonzero(rows))
            self.values[name][rows] = np.nan

    def column(self, name: str) -> np.ndarray:
        return self.values.get(name, np.full(len(self.usable), np.nan))

    def report(self, reporter: Reporter) -> None:
        """Say what was chosen and what was lost, or refuse a list with no usable row."""
        catalog = self.catalog
        catalog.report(reporter)
        if not self.usable.any():
            self._refuse()
        for words in self._losses():
            reporter.warn(f"{catalog.label}: {words}")

    def _losses(self) -> list[str]:
        words = [
            f"{lost.total():,} values of {self.catalog.mapping[name]} are no measurements "
            f"({_counted(lost)})."
            for name, lost in self.lost.items()
            if lost.total()
        ]
        if count := self._dropped.total():
            words.append(f"{count:,} rows are left out ({_counted(self._dropped)}).")
        return words

    def _refuse(self) -> None:
        if not (losses := self._losses()):
            raise VmduckError(f"{self.catalog.label} has no rows.")
        raise VmduckError(
            f"{self.catalog.label} has no usable row. {' '.join(losses)} Check its separators, "
            'columns and units. A unit is stated as in --column "ra=alpha [rad]".'
        )

    def _sift(self, batch: Batch, *, by_id: bool) -> np.ndarray:
        key, good = ("source_id",) if by_id else ("ra", "dec"), np.ones(len(batch.ids), bool)
        faults = {
            self._no_number(batch, name): rows
            for name, rows in batch.unreadable.items()
            if name in key
        }
        faults |= {"no id": batch.ids.is_null().to_numpy()} if by_id else batch.misplaced()
        for reason, rows in faults.items():
            self._dropped[reason] += int(np.count_nonzero(rows & good))
            good &= ~rows
        for name in self.catalog.mapping.keys() - {*key, "source_id"}:
            voids = dict(batch.voids.get(name, {}))
            if name in batch.unreadable:
                voids[self._no_number(batch, name)] = batch.unreadable[name]
            for reason, rows in voids.items():
                self.lost.setdefault(name, Counter())[reason] += int(np.count_nonzero(rows))
        return good

    def _no_number(self, batch: Batch, name: str) -> str:
        own = self.catalog.mapping[name]
        examples = batch.raw[own].filter(batch.unreadable[name])
        return f"{own} is not a number, as in {str(examples[0])[:30]!r}" if len(examples) else ""


def _column(batch: Batch, name: str) -> np.ndarray:
    return (batch.values | batch.extras).get(name, np.full(len(batch.ids), np.nan))


def _counted(reasons: Counter[str]) -> str:
    return "; ".join(f"{reason}: {count:,}" for reason, count in reasons.items() if count)
