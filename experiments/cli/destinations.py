"""Where commands write. Each place is checked first, and nothing irreplaceable is lost."""

import functools
import hashlib
import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from bsmrmr.files import before_replacing, check_writable, set_aside, write_whole
from experiments.cli import output
from offload.errors import InputError

Force = Annotated[
    bool, typer.Option("--force", help="Replace an input, or a file of another type.")
]

# How each type of file begins. A model is a zip archive, whose first member's name stands early.
_STARTS = {
    "model": r"PK\x03\x04.{26}forecaster\.json",
    "plan": r"task\W+node\W+position",
    "table of forecasts": r"task\W+node\W+response",
    "table of temperatures": r"time_s\W+load_percent\W+temperature_c\W+simulated_c",
    "page of ours": r"<!doctype html>.*fogcast",
    "workload preset": r'\{.*"sources"',
}
_LIST = ".fogcast-outputs.json"


def claim(
    option: str, path: Path | None, what: str, inputs: Iterable[Path | None], force: bool
) -> None:
    """Refuse a path that cannot be written or, unless forced, that holds anything but a `what`."""
    if path is None:
        return
    check_writable(path)
    if force:
        return
    for given in filter(None, inputs):
        if given.resolve() == path.resolve() or (
            given.exists() and path.exists() and given.samefile(path)
        ):
            raise InputError(f"{option} would overwrite {given}; name another file, or add --force")
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as stream:
            text = stream.read(1 << 24).removeprefix(b"\xef\xbb\xbf").decode("latin-1")
        if not re.match(f'"?{_STARTS[what]}', text, re.DOTALL | re.IGNORECASE):
            raise InputError(
                f"{option} would replace {path}, which is not a {what}; "
                "name another file, or add --force"
            )


def keep(path: Path, why: str) -> None:
    """Move a file that is in the way, and say so."""
    if path.is_file() and path.stat().st_size:
        output.warn(f"{path} {why}, so it is kept as {set_aside(path)}")


def keep_outcomes(model: Path) -> None:
    """A new fit would lose the outcomes that were entered in the model which it replaces."""
    from offload.forecast.storage import has_outcomes

    if model.is_file() and has_outcomes(model):
        keep(model, "holds the outcomes of real promises")


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Look after a command's `--out DIR`, if it has one.

    The folder lists the digests of the files that can be made again. Any other file that is in the
    way is kept under a new name. A command whose module sets `MEASURES` lists none of its own.
    """
    about = get_args(command.__annotations__.get("out"))[1:]
    if not about or about[0].metavar != "DIR":
        return command
    measures = bool(vars(command)["__wrapped__"].__globals__.get("MEASURES"))

    @functools.wraps(command)
    def call(**values: Any) -> None:
        if (folder := values["out"]) is None:
            return command(**values)
        try:
            check_writable(folder / _LIST)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(folder)) from None
        with before_replacing(_Folder(folder, measures).prepare):
            return command(**values)

    return call


class _Folder:
    def __init__(self, folder: Path, measures: bool) -> None:
        self._folder, self._measures = folder, measures
        self._written: set[str] = set()
        self._digests: dict[str, str] = {}
        with suppress(OSError, ValueError, TypeError):
            self._digests = dict(json.loads((folder / _LIST).read_bytes()))

    def prepare(self, target: Path, draft: Path) -> None:
        if target.name == _LIST or target.parent.resolve() != self._folder.resolve():
            return
        name, new = target.name, _digest(draft)
        older = name not in self._written and target.is_file()
        if older and _digest(target) not in (new, self._digests.get(name)):
            keep(target, "may hold measurements or edits")
        self._written.add(name)
        if not self._measures:
            self._digests[name] = new
            with write_whole(self._folder / _LIST) as stream:
                stream.write(json.dumps(self._digests, indent=1, sort_keys=True).encode())


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
