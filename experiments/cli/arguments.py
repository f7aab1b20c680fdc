"""Options of the commands that read users' files. This module loads nothing heavy."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from offload.errors import InputError

if TYPE_CHECKING:
    from offload.formats.logs import Log, LogOptions


def _many(name: str, metavar: str, what: str) -> Any:
    return typer.Option(name, metavar=metavar, help=what, show_default=False)


_Words = list[str] | None

Logs = Annotated[
    list[Path],
    typer.Argument(
        metavar="HISTORY.csv...",
        help="Tables with node, kind and seconds; or what Slurm, Nextflow or Snakemake wrote.",
    ),
]
Node = Annotated[
    _Words, _many("--node", "NAME", "For logs that name no node: one for all, or one for each.")
]
Kind = Annotated[
    str | None, typer.Option("--kind", metavar="NAME", help="For logs that name no kind.")
]
Join = Annotated[
    list[Path] | None,
    _many("--join", "FILE", "For each log, samples to add from the nearest time."),
]
Decimal = Annotated[
    str | None, typer.Option("--decimal", metavar=".|,", help="The decimal mark, if in doubt.")
]
NodeTable = Annotated[
    Path | None,
    typer.Option(
        "--node-table", metavar="FILE.csv", help="Benchmark scores, for nodes that the log lacks."
    ),
]


@dataclass(frozen=True)
class Reading:
    """How a log is read."""

    rename: Annotated[_Words, _many("--rename", "COLUMN=NAME", "Take a column for another.")] = None
    unit: Annotated[_Words, _many("--unit", "COLUMN=UNIT", "Such as ms, min, MB or GiB.")] = None
    response: Annotated[_Words, _many("--response", "COLUMN", "Forecast this one too.")] = None
    predictor: Annotated[
        _Words, _many("--predictor", "COLUMN", "Use only these predictors, and renamed ones.")
    ] = None
    category: Annotated[_Words, _many("--category", "COLUMN", "Its numbers are labels.")] = None
    ignore: Annotated[_Words, _many("--ignore", "COLUMN", "Leave it out; * is any text.")] = None
    success: Annotated[_Words, _many("--success", "VALUE", "This status means success.")] = None
    node: Node = None
    kind: Kind = None
    join: Join = None
    decimal: Decimal = None

    def read(self, logs: list[Path], stored: "LogOptions | None" = None) -> "Log":
        """An option that is not given keeps its `stored` value."""
        from offload.formats.logs import LogOptions, read_logs

        given: dict[str, Any] = {
            "rename": pairs("--rename", self.rename, "COLUMN=NAME"),
            "units": pairs("--unit", self.unit, "COLUMN=UNIT"),
            "responses": self.response,
            "predictors": self.predictor,
            "categories": self.category,
            "ignore": self.ignore,
            "nodes": self.node,
            "kind": self.kind,
            "decimal": self.decimal,
            "success": self.success,
        }
        options = replace(stored or LogOptions(), **{n: v for n, v in given.items() if v})
        return read_logs(logs, options, joins=self.join or (), strict=stored is None)


def pairs(option: str, given: Iterable[str] | None, form: str) -> dict[str, str]:
    """Split each `LEFT=RIGHT` at its last sign, since a header may hold one too."""
    found: dict[str, str] = {}
    for text in given or ():
        left, _, right = map(str.strip, text.rpartition("="))
        if not left or not right:
            raise InputError(f"{option} {text!r}: write it as {form}")
        if found.setdefault(left, right) != right:
            raise InputError(f"{option} names {left!r} twice; keep one")
    return found


def numbers(option: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} {text!r}: write numbers, as in 1,1,0.5") from None
