"""How long the first commands take, with and without compiled code, beside another checkout."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from offload.errors import InputError

_MAIN = "from experiments.cli.app import main; main()"
_OURS = Path(__file__).parents[2]


def count(repeats: int, batches: int) -> int:
    """How many jobs `measure` times for each checkout."""
    return 2 * repeats + (1 + repeats) * bool(batches)


def measure(
    log: Path,
    tasks: Path,
    peer: Path | None,
    repeats: int,
    batches: int,
    advance: Callable[[int], None],
) -> pd.DataFrame:
    """A row for each job, with median seconds. The checkouts take turns, in new processes.

    `peer` is another checkout of fogcast, which must run on the libraries that are installed.
    """
    if peer and not (peer / "experiments" / "cli" / "app.py").is_file():
        raise InputError(f"{peer} is not a checkout of fogcast")
    checkouts = {"": _OURS} | ({"peer_": peer} if peer else {})
    rows: list[dict[str, str | float]] = []
    with tempfile.TemporaryDirectory() as folder:
        for number, (job, cache, commands) in enumerate(_jobs(log, tasks, repeats, batches)):
            rows.append({"job": job})
            for name, checkout in checkouts.items():
                out, compiled = Path(folder, f"{name}{number}"), Path(folder, f"{name}cache{cache}")
                cpu_s, wall_s = _time(commands, checkout, out, compiled)
                rows[-1] |= {f"{name}cpu_s": cpu_s, f"{name}wall_s": wall_s}
            advance(1)
    table = pd.DataFrame(rows)
    if peer:
        table["cpu_ratio"] = table["cpu_s"] / table["peer_cpu_s"]
        table["wall_ratio"] = table["wall_s"] / table["peer_wall_s"]
    return table.groupby("job", sort=False, as_index=False).median()


def _jobs(
    log: Path, tasks: Path, repeats: int, batches: int
) -> Iterator[tuple[str, int, list[list[str]]]]:
    """Each job's name, which cache of compiled code it uses, and its commands."""
    fit = ["fit", str(log.resolve()), "--out", "model.fogcast"]
    plan = ["plan", str(tasks.resolve()), "--model", "model.fogcast"]
    for cache in range(repeats):
        yield "first fit and plan", cache, [fit, plan]
        yield "later fit and plan", cache, [fit, plan]
    if batches:
        run = ["run", "--batches", str(batches), "--out", "out"]
        yield "first run, after those", 0, [run]
        yield from [("later run", 0, [run])] * repeats


def _time(commands: list[list[str]], checkout: Path, out: Path, cache: Path) -> tuple[float, float]:
    """CPU seconds, with those of workers, and wall seconds."""
    out.mkdir()
    variables = os.environ | {"PYTHONPATH": str(checkout.resolve()), "NUMBA_CACHE_DIR": str(cache)}
    before, began = os.times(), time.perf_counter()
    for arguments in commands:
        command = [sys.executable, "-c", _MAIN, *arguments]
        done = subprocess.run(command, cwd=out, env=variables, capture_output=True, text=True)
        if done.returncode:
            reason = done.stderr.strip().rpartition("\n")[2].removeprefix("error: ")
            raise InputError(f"fogcast {arguments[0]} from {checkout} failed: {reason}")
    after = os.times()
    cpu_s = after.children_user + after.children_system
    return cpu_s - before.children_user - before.children_system, time.perf_counter() - began
