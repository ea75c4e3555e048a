"""Run a table's Great Expectations suite.

A suite is a TOML file named after its table. `expect` lists Great Expectations' own types and
arguments, each with a `rule` in words. They are applied to the table, or to the result of the
query `rows`, which may join other tables. The table's key is checked too, unless the query
aggregates it away. The value of a query `sample` is in `getvariable('sample')`: DuckDB passes such
a constant down through a view, where a subquery would have it compute every row.
"""

import gc
import os
import re
import sys
import threading
import tomllib
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vmduck.errors import VmduckError
from vmduck.warehouse.queries import Query
from vmduck.warehouse.table import Table, quote_name

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_SHOWN_ROWS = 5
_AT_ONCE = 10_000_000  # rows: about 1 GB while they are checked
_ROW_BY_ROW = re.compile(
    r"expect_column_(pair_values_.*|values_to_(not_)?be_(between|in_set|null))"
)
_KEY_HASH = "key_hash"  # one 64-bit column is checked many times faster than a compound key
_WIDER = {"float32": "float64", "int32": "int64"}
_ONE_AT_A_TIME = threading.Lock()  # Great Expectations keeps its active batch in shared state


class CheckFailed(VmduckError):
    """A table broke one of its rules."""


@dataclass(frozen=True)
class Suite:
    table: Table
    rows: Query
    expectations: list[dict[str, Any]]
    sample: str | None = None

    @classmethod
    def load(cls, folders: Sequence[Path], table: Table) -> "Suite":
        """Read the suite from the first folder that has one."""
        paths = [path for f in folders if (path := f / f"{table.name}.toml").is_file()]
        stored = tomllib.loads(paths[0].read_text(encoding="utf-8")) if paths else {}
        rows = stored.get("rows", f"SELECT * FROM {quote_name(table.name)}")
        return cls(table, Query.parse(rows), stored.get("expect", []), stored.get("sample"))

    def only(self, rules: Collection[str]) -> "Suite":
        return replace(self, expectations=[e for e in self.expectations if e["rule"] in rules])

    def validate(self, con: "DuckDBPyConnection", where: str, n_rows: int = 0) -> list[str]:
        """Return the rules that hold, or raise `CheckFailed` with some offending rows.

        Given `n_rows`, a large table is checked in shares. Rows with one key are in the same one.
        """
        if self.sample:
            con.execute(f"SET VARIABLE sample = ({self.sample})")
        rows, expectations = con.sql(self.rows.text), self.expectations
        shares = [rows]
        if self.table.key and set(rows.columns).issuperset(self.table.key):
            key = ", ".join(quote_name(column) for column in self.table.key)
            shares = [rows := rows.select(f"*, hash({key}) AS {_KEY_HASH}")]
            if n_rows > _AT_ONCE and all(_ROW_BY_ROW.fullmatch(e["type"]) for e in expectations):
                n = n_rows // _AT_ONCE + 1
                shares = [rows.filter(f"{_KEY_HASH} % {n} = {k}") for k in range(n)]
            expectations = self._key_rules() + expectations
        for share in shares:
            self._require(share.df(), expectations, where)
        return [expectation["rule"] for expectation in expectations]

    def _require(self, frame: Any, expectations: list[dict[str, Any]], where: str) -> None:
        if expectations and len(frame):
            for expectation, bad_rows in _failures(frame, expectations):
                shown = frame.loc[bad_rows[:_SHOWN_ROWS], frame.columns != _KEY_HASH]
                raise CheckFailed(
                    f"Table {self.table.name} ({where}) breaks the rule "
                    f"'{expectation['rule']}' in {len(bad_rows):,} of {len(frame):,} rows, "
                    f"such as:\n{shown.to_string(index=False)}"
                )

    def _key_rules(self) -> list[dict[str, Any]]:
        key = self.table.key
        unique = {
            "rule": f"one row per ({', '.join(key)})",
            "type": "expect_column_values_to_be_unique",
            "column": key[0] if len(key) == 1 else _KEY_HASH,
        }
        present = "expect_column_values_to_not_be_null"
        return [{"rule": f"{c} is present", "type": present, "column": c} for c in key] + [unique]


def load_checks() -> None:
    """Import Great Expectations, which takes seconds, without starving the other threads."""
    interval, collecting = sys.getswitchinterval(), gc.isenabled()
    sys.setswitchinterval(1e-4)
    gc.disable()
    try:
        import great_expectations  # noqa: F401
    finally:
        sys.setswitchinterval(interval)
        if collecting:
            gc.enable()


def _failures(frame: Any, expectations: list[dict[str, Any]]) -> list[tuple[dict[str, Any], list]]:
    # Great Expectations compares narrower numbers one by one, in Python.
    frame = frame.astype(
        {name: _WIDER[str(t)] for name, t in frame.dtypes.items() if str(t) in _WIDER}
    )
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        batch = _batch_definition().get_batch({"dataframe": frame})
        if batch.validate(_gx_suite(expectations), result_format="BOOLEAN_ONLY").success:
            return []
        failures = []
        for expectation in expectations:
            (result,) = batch.validate(_gx_suite([expectation]), result_format="COMPLETE").results
            if not result.success:
                rows = result.result.get("unexpected_index_list", list(frame.index))
                failures.append((expectation, rows))
        return failures


def _gx_suite(expectations: list[dict[str, Any]]) -> Any:
    from great_expectations import ExpectationSuite
    from great_expectations.expectations.registry import get_expectation_impl

    return ExpectationSuite(
        name="table",
        expectations=[
            get_expectation_impl(e["type"])(
                description=e["rule"], **{k: v for k, v in e.items() if k not in ("type", "rule")}
            )
            for e in expectations
        ],
    )


@cache
def _batch_definition() -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig
    from great_expectations.execution_engine import pandas_execution_engine

    pandas_execution_engine.HASH_THRESHOLD = 0  # it would hash every table, for no reader
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("vmduck").add_dataframe_asset("table")
    return asset.add_batch_definition_whole_dataframe("partition")
