"""A log's table, with what its format says about its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from offload.formats.tables import Table
from offload.formats.tables.units import Unit

ONE_NODE, ONE_KIND = "node", "job"


@dataclass(frozen=True)
class Source:
    table: Table
    # For a format that a program writes: the records' name for each field that has one. Its other
    # fields are ignored unless an option names them, as most are known only after a task has run.
    names: Mapping[str, str] | None = None
    units: Mapping[str, Unit] = field(default_factory=dict)  # of bare numbers, by header
    node: str | None = None  # stands in where the table names none; "" for the file's name
    kind: str | None = None
    binary: bool = False  # whether a kB is 1,024 bytes
    # Where the format marks reused results: each row's key, which is equal for copies of one run.
    reuse: pd.Series | None = None
    notices: Mapping[str, str] = field(default_factory=dict)  # due if that column is lacking


def present(table: Table, choices: Mapping[str, tuple[str, ...]]) -> dict[str, str]:
    """For each name in the records, the first of its fields that the table has, as header: name."""
    found = {
        name: next(filter(None, map(table.find, fields)), None) for name, fields in choices.items()
    }
    return {header: name for name, header in found.items() if header}
