"""Jobs for the runner's tests, in a module that worker processes can import."""

import os
import signal
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from offload import InputError
from sim.runner import Runner


def value(cell):
    matrix = np.random.default_rng(cell).standard_normal((40, 40))
    return {"trace": np.trace(matrix @ matrix), "row": matrix[0, :3]}


def moody(cell):
    if cell == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if cell == "exit":
        sys.exit(3)
    if cell == "bad":
        raise InputError("column x is empty")
    if cell == "warn":
        warnings.warn("few rows", stacklevel=1)
    return 1 / 0 if cell == "zero" else cell


def whereabouts(cell):
    time.sleep(0.05)
    return {"process": os.getpid(), "threads": max(p["num_threads"] for p in threadpool_info())}


@dataclass(frozen=True)
class Gated:
    """Notes each cell that it begins. From cell 5 on, it waits until the file `gate` exists."""

    folder: Path

    def __call__(self, cell):
        with (self.folder / "begun").open("a") as log:
            log.write(f"{cell} {os.getpid()}\n")
        while cell >= 5 and not (self.folder / "gate").exists():
            time.sleep(0.02)
        return value(cell)


def run_gated(folder, jobs):
    runner = Runner(Path(folder) / "checkpoint", int(jobs))
    runner.open({"seed": 0})
    return runner.run("gated", Gated(Path(folder)), list(range(9)))
