"""What the nodes have: from numbers, from text such as `small=4,large=16`, or from a file."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from offload.errors import InputError, suggest
from offload.formats import limits
from offload.formats.amounts import parse_amount, resource_column, resource_headers
from offload.formats.resources import CORES, MEMORY
from offload.formats.roles import plain_name, role
from offload.formats.tables import Table
from offload.formats.tables.cells import is_number
from offload.formats.tasks import read_nodes
from offload.formats.text import read_text
from offload.formats.workflows import detect_format
from offload.formats.workflows.wfformat import parse_machines

_EMPTY_CELLS = {CORES: 1.0, MEMORY: math.inf}  # of anything else, an empty cell is none


@dataclass(frozen=True)
class Capacity:
    """One resource's amounts as they were given, before the nodes are known."""

    source: str
    by_name: Mapping[str, Any] = field(default_factory=dict)
    in_order: list[Any] | None = None
    otherwise: Any = None  # for the nodes that it does not name
    from_file: bool = False  # a file may list more nodes than are planned on

    def on(self, nodes: Mapping[str, str]) -> list[Any]:
        """An amount for each node. That of `small` holds for the copies of `small`."""
        originals = list(dict.fromkeys(nodes.values()))
        if self.in_order is None:
            return self._named(nodes, originals)
        if len(self.in_order) == len(nodes):
            return self.in_order
        if len(self.in_order) != len(originals):
            raise InputError(
                f"{self.source} has {len(self.in_order)} amounts for {len(nodes)} nodes; "
                "give one for all, one for each, or name them, as in small=4,large=16"
            )
        amounts = dict(zip(originals, self.in_order, strict=True))
        return [amounts[original] for original in nodes.values()]

    def _named(self, nodes: Mapping[str, str], originals: list[str]) -> list[Any]:
        known = dict.fromkeys(map(str, [*originals, *nodes]))
        for name in () if self.from_file else self.by_name:
            if name not in known:
                advice = suggest(name, list(known)[:20])
                raise InputError(f"{self.source} names {name!r}, which is not a node; {advice}")
        amounts = []
        for node, original in nodes.items():
            amount = self.by_name.get(str(node), self.by_name.get(str(original), self.otherwise))
            if amount is None:
                copies = (other for other, like in nodes.items() if like == original)
                lacking = node if any(other in self.by_name for other in copies) else original
                raise InputError(
                    f"{self.source} says nothing of node {lacking!r}; "
                    "add it, or choose the nodes with `nodes`"
                )
            amounts.append(amount)
        return amounts


def parse_capacity(name: str, given: Any) -> Capacity:
    """`given` is one amount, a list or a mapping by node, or any of those as text."""
    source = f"`capacities[{name!r}]`"

    def amount(value: Any) -> Any:
        return parse_amount(value, name, source) if isinstance(value, str) else value

    if isinstance(given, str):
        parts = [part.rpartition("=") for part in given.split(",")]
        named = {node.strip(): text for node, sign, text in parts if sign}
        if named and len(named) < len(parts):
            raise InputError(f"{source}: name each node once, as in small=4,large=16, or none")
        given = named or (given.split(",") if len(parts) > 1 else given)
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict()
    if isinstance(given, Mapping):
        return Capacity(source, {str(node): amount(value) for node, value in given.items()})
    if pd.api.types.is_list_like(given):
        return Capacity(source, in_order=[amount(value) for value in given])
    return Capacity(source, otherwise=amount(given))


def read_cluster(
    path: str | os.PathLike[str], is_demanded: Callable[[str], bool], decimal: str | None = None
) -> dict[str, Capacity]:
    """From a table of nodes, or from the machines of a WfFormat run.

    A table's other columns than the cores and the memory count if the tasks demand them by name.
    """
    source = os.fspath(path)
    if (form := detect_format(path)) not in ("table", "wfformat"):
        raise InputError(f"{source}: `cluster` must be a table of nodes, or a WfFormat run")
    if form == "wfformat":
        frame = parse_machines(read_text(path, limits.WORKFLOW_BYTES), source)
        least = frame.min().to_dict()
        frame = frame.fillna(least)
    else:
        table, nodes = read_nodes(path, decimal)
        names = [CORES, MEMORY, *_other_resources(table, is_demanded)]
        columns = {name: resource_column(table, name) for name in names}
        frame = pd.DataFrame({n: c for n, c in columns.items() if c is not None}, nodes)
        if not frame.empty and (blank := frame.isna().all(axis=1).to_numpy()).any():
            problem = "this node has no cores and no memory; fill them in, or remove the row"
            raise table.error(int(blank.argmax()), table.require("node"), problem)
        frame, least = frame.fillna(_EMPTY_CELLS).fillna(0.0), {}
    if frame.empty:
        raise InputError(f"{source}: it gives the cores or the memory of no node")
    return {
        name: Capacity(source, frame[name].to_dict(), otherwise=least.get(name), from_file=True)
        for name in frame.columns
    }


def _other_resources(table: Table, is_demanded: Callable[[str], bool]) -> list[str]:
    taken = [header for name in (CORES, MEMORY) for header in resource_headers(table, name)]
    numeric = [
        plain_name(header)
        for header in table.columns
        if header not in taken
        and role(header) == "predictor"
        and any(map(is_number, table.sample(header)))
    ]
    demanded = list(filter(is_demanded, numeric))
    if unused := [repr(name) for name in numeric if name not in demanded]:
        warnings.warn(
            f"{table.source}: no task demands {' or '.join(unused)}, so that limits nothing",
            stacklevel=2,
        )
    return demanded
