"""Options of the commands that read users' files. This module loads nothing heavy."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from offload.errors import InputError


def _many(name: str, metavar: str, what: str) -> Any:
    return typer.Option(name, metavar=metavar, help=what, show_default=False)


_Words = list[str] | None

Logs = Annotated[
    list[Path],
    typer.Argument(
        metavar="HISTORY.csv...",
        help="Tables with node, kind and seconds; Nextflow traces; or runs of a workflow.",
    ),
]
Rename = Annotated[_Words, _many("--rename", "COLUMN=NAME", "Take a column for another.")]
Unit = Annotated[_Words, _many("--unit", "COLUMN=UNIT", "Such as ms, min, MB or GiB.")]
Response = Annotated[_Words, _many("--response", "COLUMN", "Forecast this one too.")]
Predictor = Annotated[
    _Words, _many("--predictor", "COLUMN", "Use only these predictors, and renamed ones.")
]
Category = Annotated[_Words, _many("--category", "COLUMN", "Its numbers are labels.")]
Ignore = Annotated[_Words, _many("--ignore", "COLUMN", "Leave it out; * is any text.")]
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


def check_not_an_input(option: str, out: Path | None, inputs: Iterable[Path | None]) -> None:
    for path in inputs:
        if out and path and path.resolve() == out.resolve():
            raise InputError(f"{option} would overwrite {path}; name another file")
