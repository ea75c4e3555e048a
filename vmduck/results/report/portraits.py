"""What the page and the figures read once, for all the results that they show."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from vmduck.results.area import SearchedArea, searched_patches
from vmduck.results.report.field import Field
from vmduck.results.report.hough import HoughSpaces
from vmduck.results.report.results import Result
from vmduck.results.report.scene import Portrait
from vmduck.results.report.sky import MAX_STARS
from vmduck.warehouse.snapshot import Snapshot


class Portraits:
    def __init__(
        self, con: DuckDBPyConnection, snapshot: Snapshot, settings: Mapping[str, Any]
    ) -> None:
        self._con, self._snapshot, self._settings = con, snapshot, settings
        self._field = Field(con)

    def of(self, result: Result) -> Portrait:
        return Portrait(result, self._field, self._known, self._spaces.of(result))

    def whole_sky(self) -> tuple[SearchedArea, pd.DataFrame]:
        """What was searched, and a sample of all the stars."""
        radius, ran = self._settings["fiducial.radius"], searched_patches(self._snapshot)
        return SearchedArea(self._con, radius, ran), self._field.anywhere(MAX_STARS)

    @cached_property
    def _known(self) -> pd.DataFrame:
        return self._con.sql("FROM known_tracks ORDER BY point").df()

    @cached_property
    def _spaces(self) -> HoughSpaces:
        return HoughSpaces(self._con, self._settings)
