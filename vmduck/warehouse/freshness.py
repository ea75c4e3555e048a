"""Fingerprints: whether a published partition is what its step would make now."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from vmduck.warehouse.graph import Graph
from vmduck.warehouse.table import Step
from vmduck.warehouse.workspace import SKY, Part, Workspace


@dataclass(frozen=True)
class Task:
    """One partition's work. It is plain data, and holds all that a worker needs to know."""

    partition: str
    settings: Mapping[str, Any]
    sources: Mapping[str, list[Part]]  # only the files that this partition has to read
    patches: tuple[str, ...] = ()  # for the sky: the patches that it gathers


class Freshness:
    """The parts of one task that are known to be current.

    A fingerprint covers a step's definition, the settings that it reads and the *contents* of
    its inputs. So a table that is remade with the same rows leaves those after it fresh.
    """

    def __init__(
        self,
        workspace: Workspace,
        graph: Graph,
        task: Task,
        upstream: Mapping[str, Mapping[str, Part]] | None = None,
    ) -> None:
        self.workspace, self.graph, self.task = workspace, graph, task
        self.published = workspace.parts(task.partition)
        self.current: dict[str, Part] = {}
        if upstream is None:
            upstream = {patch: workspace.parts(patch) for patch in task.patches}
        self._upstream = upstream

    def parts(self, table: str) -> dict[str, Part | None]:
        """The partitions of a table that this task reads, with None for those not current."""
        if table in self.graph.sources:
            return {part.checksum: part for part in self.task.sources.get(table, [])}
        if self.task.partition == SKY and self.graph.maker[table].per_patch:
            return {patch: self._upstream[patch].get(table) for patch in self.task.patches}
        return {self.task.partition: self.current.get(table)}

    def inputs(self, step: Step, *, sources: bool = True) -> dict[str, str]:
        return {
            f"{table}/{partition}": part.checksum if part else "stale"
            for table in sorted(step.inputs)
            if sources or table not in self.graph.sources
            for partition, part in self.parts(table).items()
        }

    def fingerprint(self, step: Step) -> str:
        facts = [
            step.definition,
            self.graph.patch_macro_definition if step.per_patch else self.graph.macro_definition,
            step.settings_read(self.task.settings),
            self.inputs(step),
        ]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]

    def accept(self, step: Step, *, thorough: bool) -> bool:
        """Mark the step's published parts as current, if they all are."""
        fingerprint = self.fingerprint(step)
        parts = {
            table.name: part
            for table in step.tables
            if (part := self.published.get(table.name))
            and part.fingerprint == fingerprint
            and not self.workspace.damage(part, thorough=thorough)
        }
        if len(parts) < len(step.tables):
            return False
        self.current |= parts
        return True

    def own(self, steps: Iterable[Step]) -> list[Step]:
        return [step for step in steps if step.per_patch == (self.task.partition != SKY)]


def stale_steps(
    workspace: Workspace, graph: Graph, tasks: Iterable[Task], steps: list[Step], *, thorough: bool
) -> dict[str, list[Step]]:
    """For each partition, the steps that a build may have to run. The sky's task comes last."""
    stale = {}
    current: dict[str, dict[str, Part]] = {}
    for task in tasks:
        state = Freshness(workspace, graph, task, current)
        stale[task.partition] = [
            step for step in state.own(steps) if not state.accept(step, thorough=thorough)
        ]
        current[task.partition] = state.current
    return stale
