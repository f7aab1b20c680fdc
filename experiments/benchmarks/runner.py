"""The runner's speed on several cores against one, on the numerical study's own cells."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from experiments.studies.baselines import METHODS, Sweeps
from experiments.studies.findings import abridge, failures
from experiments.studies.numerical.cells import Grid, Job
from offload import InputError
from sim.runner import Runner

_SETTING = (100, 3, 1)  # n, B and Ω: two thirds of the study's cells have p = 80


def measure(
    jobs: int, replicates: int, sweeps: Sweeps, seed: int, advance: Callable[[int], None]
) -> dict[str, float | bool]:
    """Wall seconds, with the start of the workers and the saving of each cell included."""
    cells = Grid([_SETTING], replicates, METHODS).cells()
    # Compiling happens once for each installation, and is kept out of both timings.
    for cell in Grid([_SETTING], 1, ("HGT", "BS-MRMR")).cells():
        Job(seed, Sweeps(50, 10), "bernoulli")(cell)
    seconds, losses, in_cells = [], [], []
    for count in (1, jobs):
        with tempfile.TemporaryDirectory() as folder:
            runner, began = Runner(Path(folder), count), time.perf_counter()
            runner.open({})
            finished = runner.run("", Job(seed, sweeps, "bernoulli"), cells)
            seconds.append(time.perf_counter() - began)
        if failed := failures(finished):
            raise InputError(abridge(failed))
        results = [result for _, result in finished.results]
        losses.append([result["losses"] for result in results])
        in_cells.append(sum(sum(result.get("seconds", {}).values()) for result in results))
        advance(1)
    return {
        "cells": len(cells),
        "jobs": jobs,
        "one_core_s": seconds[0],
        "all_jobs_s": seconds[1],
        "speed_up": seconds[0] / seconds[1],
        # Above 1, the cores slow each other down, as two threads of one physical core do.
        "cpu_time_ratio": in_cells[1] / in_cells[0],
        "same_results": losses[0] == losses[1],
    }
