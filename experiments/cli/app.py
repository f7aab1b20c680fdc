"""The entry point: the tree of commands, and what happens when one fails."""

import atexit
import gc
import importlib
import pkgutil
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

import typer

from experiments.cli import benches, commands, studies
from experiments.cli.destinations import guarded
from experiments.cli.flags import with_flags
from experiments.cli.groups import expanded
from experiments.cli.output import warn


def _group(package: ModuleType, summary: str) -> typer.Typer:
    """A command for each module of `package`, named after it and run by its `command`."""
    group = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for module in pkgutil.iter_modules(package.__path__):
        command = importlib.import_module(f"{package.__name__}.{module.name}").command
        first_line = (command.__doc__ or "").partition("\n")[0]
        group.command(module.name.replace("_", "-"), short_help=first_line)(
            guarded(expanded(command))
        )
    return group


app = _group(commands, "Decide which node runs each task, with a promise about the result.")
app.add_typer(_group(studies, "Run a study."), name="study")
app.add_typer(_group(benches, "Measure speed beside a peer's."), name="bench")


@contextmanager
def _tidy_on_termination() -> Iterator[None]:
    """Let SIGTERM unwind as Ctrl-C does, which ends workers and removes unfinished files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _collect_garbage_seldom() -> None:
    """Imports and the compiler make millions of objects that last, and each pass visits them."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # or the interpreter would visit them all again as it exits


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A user's mistake exits 2 with one line and no traceback."""
    if arguments is None:  # the process is ours
        _collect_garbage_seldom()
    with warnings.catch_warnings(), _tidy_on_termination():
        warnings.showwarning = lambda message, *_, **__: warn(with_flags(message))
        try:
            app(arguments, prog_name="fogcast")
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            print(f"error: {place}{error.strerror or error}", file=sys.stderr)
            sys.exit(2)
        except ValueError as error:
            # Our own error classes mark bad input. Any other ValueError is a fault in fogcast.
            if type(error).__module__.partition(".")[0] not in ("bsmrmr", "offload", "sim"):
                raise
            print(f"error: {with_flags(error)}", file=sys.stderr)
            sys.exit(2)
