"""How a log's columns map onto the records'."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from offload.errors import InputError
from offload.formats.tables.layout import key
from offload.formats.tables.units import EXAMPLES, Unit, find_unit


@dataclass(frozen=True)
class LogOptions:
    """A column may be named by its header or by its new name, in any letter case."""

    rename: Mapping[str, str] = field(default_factory=dict)  # header: name
    units: Mapping[str, str] = field(default_factory=dict)  # column: unit of its bare numbers
    responses: Sequence[str] = ()  # besides the standard ones
    predictors: Sequence[str] = ()  # if any are named, no other column is one
    categories: Sequence[str] = ()  # predictors whose numbers are labels
    ignore: Sequence[str] = ()  # `*` stands for any text
    nodes: Sequence[str] = ()  # for logs that name no node: one for all files, or one for each
    kind: str | None = None  # for logs that name no kind
    decimal: str | None = None
    success: Sequence[str] = ()  # the values of a status that mean it, if not the usual ones

    def __post_init__(self) -> None:
        for column, unit in self.units.items():
            if find_unit(unit) is None:
                raise InputError(f"column {column!r}: unknown unit {unit!r}; use {EXAMPLES}")

    def unit(self, *names: str, measure: str | None = None) -> Unit | None:
        """The unit stated for the column that goes by these names."""
        keys = {key(name) for name in names}
        stated = (unit for name, unit in self.units.items() if key(name) in keys)
        return next((find_unit(unit, measure) for unit in stated), None)
