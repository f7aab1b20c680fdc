"""What commands print: results on standard output, progress and warnings on standard error."""

import json
import math
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

LOG_EVERY_S = 15


def say(message: str) -> None:
    """Report a step of the work."""
    print(message, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say(f"warning: {harmless(message)}")


def harmless(message: str) -> str:
    """A name in the message may hold control characters, which a terminal would obey."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda c: repr(c[0])[1:-1], message)


def print_json(result: Mapping[str, Any]) -> None:
    """Print strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_plain(result), indent=2, allow_nan=False, default=str))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print cells as they are, never cut or read as markup; the first column is left-aligned."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *rest in lines:
        cells = [cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True)]
        print("  ".join([first.ljust(widths[0]), *cells]).rstrip())


class _Lines:
    """Progress for a log: now and then, how far the work is and the time left."""

    def __init__(self, label: str, total: int) -> None:
        self._label, self._total, self._done = label, total, 0
        self._said = 0.0
        # The pace counts from the first step, because the wait for that holds any compilation.
        self._first: tuple[float, int] | None = None

    def __call__(self, steps: int) -> None:
        self._done += steps
        now = time.monotonic()
        if self._first is None:
            self._first, self._said = (now, self._done) if steps else None, now
        elif now - self._said >= LOG_EVERY_S and steps and self._done < self._total:
            self._said, (began, first) = now, self._first
            left_s = (now - began) * (self._total - self._done) / (self._done - first)
            left = f"{left_s:.0f} s" if left_s < 100 else f"{left_s / 60:,.0f} min"
            say(f"{self._label}: {self._done:,} of {self._total:,}, about {left} left")


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Give a function to call with each number of steps done. A log gets lines, not a bar."""
    if not sys.stderr.isatty():
        say(label)
        yield _Lines(label, total)
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda steps: bar.advance(task, steps)
        bar.update(task, completed=total)
