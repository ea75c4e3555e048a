"""The tables in dependency order."""

import hashlib
from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from vmduck.errors import VmduckError, did_you_mean
from vmduck.warehouse.queries import without_comments
from vmduck.warehouse.table import Step, Table

_NOT_FOR_PATCHES = "-- The macros below this line are not for tables of a patch"


class Graph:
    """Source tables, which are loaded from outside, and the steps that derive all others."""

    def __init__(
        self, sources: Iterable[Table], steps: Iterable[Step], macros: str, suites: Sequence[Path]
    ) -> None:
        self.sources = {table.name: table for table in sources}
        self.macros = macros
        self.macro_definition = without_comments(macros)
        self.patch_macro_definition = without_comments(macros.partition(_NOT_FOR_PATCHES)[0])
        self.suites = suites
        self.maker: dict[str, Step] = {}
        for step in steps:
            for table in step.tables:
                if table.name in self.maker or table.name in self.sources:
                    raise VmduckError(f"There is already a table {table.name}. Rename your file.")
                self.maker[table.name] = step
        self.steps = self._sorted()
        self.tables = self.sources | {t.name: t for step in self.steps for t in step.tables}

    def _sorted(self) -> list[Step]:
        known = [*self.sources, *self.maker]
        needs = {}
        for _, step in sorted(self.maker.items()):
            for name in sorted(step.inputs.difference(known)):
                raise VmduckError(
                    f"{step.name} reads {name}, which is not a table.{did_you_mean(name, known)}"
                )
            needs[step.name] = [self.maker[n].name for n in sorted(step.inputs & self.maker.keys())]
        try:
            order = [self.maker[name] for name in TopologicalSorter(needs).static_order()]
        except CycleError as error:
            cycle = " -> ".join(error.args[1])
            raise VmduckError(f"These tables read each other: {cycle}. Break the loop.") from None
        return sorted(order, key=lambda step: (step.last, not step.per_patch))

    def signature(self) -> str:
        """Equal for two installations that would build the same tables."""
        definitions = [step.definition for step in self.steps]
        return hashlib.sha256(repr([self.macro_definition, *definitions]).encode()).hexdigest()

    def table(self, name: str) -> Table:
        if name not in self.tables:
            hint = did_you_mean(name, self.tables) or " `vmduck tables` lists them."
            raise VmduckError(f"There is no table {name!r}.{hint}")
        return self.tables[name]

    def needed_for(self, names: Iterable[str]) -> list[Step]:
        """The steps that make these tables and everything that they read."""
        wanted = {self.table(name).name for name in names}
        needed = []
        for step in reversed(self.steps):
            if any(table.name in wanted for table in step.tables):
                wanted |= step.inputs
                needed.append(step)
        return needed[::-1]
