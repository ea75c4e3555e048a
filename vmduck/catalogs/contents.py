"""A look at a table's values, to choose among its columns before it is read."""

import numpy as np
import pyarrow as pa

from vmduck.catalogs.formats.base import RawTable
from vmduck.catalogs.missing import is_nines
from vmduck.catalogs.values import numbers

SAMPLE_ROWS = 1000
_MOST_VALUES = 100_000


class Contents:
    def __init__(self, raw: RawTable) -> None:
        self.raw = raw
        self._shares: dict[tuple[str, bool], float] = {}

    def sample(self, names: list[str]) -> pa.Table:
        """The first rows of some columns."""
        empty = pa.table(dict.fromkeys(names, pa.nulls(0, pa.string())))
        return next(filter(len, self.raw.batches(names)), empty).slice(0, SAMPLE_ROWS)

    def values(self, name: str) -> np.ndarray:
        """The distinct numbers of the first batch, in order, without 0 and fill values."""
        try:
            first = next(filter(len, self.raw.batches([name])), None)
            values = numbers(first[name])[0] if first else np.empty(0)
        except (ValueError, pa.ArrowException):  # reading it will say why
            return np.empty(0)
        values = np.unique(values[~np.isnan(values)][:_MOST_VALUES])
        return values[_is_value(values)]

    def share(self, name: str, *, words: bool = True) -> float:
        """Of the rows that hold a number, or `words`. It is 0 only if the whole column has none."""
        if (name, words) not in self._shares:
            rows = filled = 0
            try:
                for batch in self.raw.batches([name]):
                    values, text = numbers(batch[name])
                    rows += len(batch)
                    filled = int(_is_value(values[~np.isnan(values)]).sum())
                    if filled := filled + (int(text.sum()) if words and text is not None else 0):
                        break
            except (ValueError, pa.ArrowException):  # such as an array in each row
                filled = 0
            self._shares[name, words] = filled / max(rows, 1)
        return self._shares[name, words]


def _is_value(values: np.ndarray) -> np.ndarray:
    size = np.abs(values)
    marks = (size == 0) | np.isin(np.round(size, 4), [9.99, 9.999, 99999, 999999])
    return ~(marks | is_nines(values) | (size >= 1e19))
