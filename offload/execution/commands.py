"""Tasks that are shell commands: what a worker is told of one, and where its output goes."""

import hashlib
import re
import tempfile
from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from contextlib import ExitStack, suppress
from math import inf
from pathlib import Path
from typing import Any

from offload.errors import InputError
from offload.execution.messages import Command
from offload.execution.workers import Workers
from offload.problems.arrays import check_amount

_LONGEST_NAME = 80


def read_command(given: Mapping[str, Any], log: Path) -> Command:
    """From a task's attributes. It is to run in the present folder."""
    text = given["command"]
    if not isinstance(text, str) or not text.strip() or "\0" in text:
        raise InputError(f"its command must be a line for the shell, not {text!r:.60}")
    for name in ("function", "data"):
        if given.get(name) is not None:
            raise InputError(f"it has a command, so it can have no {name!r}")
    timeout_s = given.get("timeout_s")
    if timeout_s not in (None, inf) and not check_amount("timeout_s", timeout_s):
        raise InputError("timeout_s must be above 0")
    return Command(text, Path.cwd(), log, float(timeout_s or inf))


def log_names(tasks: Collection[Hashable]) -> dict[Hashable, str]:
    """A plain id names its own log. Any other is made safe, and gets a digest to tell it apart."""
    spellings = Counter(str(task).casefold() for task in tasks)  # Some file systems ignore case.
    names = {}
    for task in tasks:
        name = re.sub(r"^[.-]|[^A-Za-z0-9_.-]", "_", str(task))[:_LONGEST_NAME]
        if not name or name != str(task) or spellings[name.casefold()] > 1:
            name += "~" + hashlib.sha256(ascii(task).encode()).hexdigest()[:12]
        names[task] = f"{name}.log"
    return names


def check_shared(workers: Workers, folder: Path) -> None:
    """Every worker must see a file that has just been made there, or else at least the folder."""
    with ExitStack() as stack:
        probe = folder
        with suppress(OSError):
            made = stack.enter_context(tempfile.NamedTemporaryFile(dir=folder, prefix=".fogcast-"))
            probe = Path(made.name)
        if blind := workers.lacking(probe):
            raise InputError(
                f"node {blind[0]!r} does not share the folder {folder}; commands need a file "
                "system that every worker has under the same path"
            )
