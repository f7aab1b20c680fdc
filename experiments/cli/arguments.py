"""Options of the commands that read users' files. This module loads nothing heavy."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from offload.errors import InputError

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


def check_not_an_input(option: str, out: Path | None, inputs: Iterable[Path | None]) -> None:
    for path in inputs:
        if out and path and path.resolve() == out.resolve():
            raise InputError(f"{option} would overwrite {path}; name another file")
