"""Where cells run. Each backend yields them as they end, in any order."""

import gc
import os
import pickle
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

import cloudpickle
import joblib

from offload.execution.errors import import_dask
from offload.execution.scheduler import connect
from sim.runner.isolation import Ended, Job, attempt, describe

_DIED = "its worker process died, perhaps for want of memory"
_installed: list[Job] = []  # in a worker process, the job that its cells belong to


def in_this_process(job: Job, cells: Mapping[int, Any]) -> Iterator[Ended]:
    for index, cell in cells.items():
        yield attempt(job, index, cell)


def on_cores(job: Job, cells: Mapping[int, Any], workers: int) -> Iterator[Ended]:
    """A worker that dies takes the pool with it, so the cells then under way are tried alone."""
    left, packed, suspects = dict(cells), cloudpickle.dumps(job), 0
    while left:
        first = next(iter(left))
        turn = {first: left[first]} if suspects else dict(left)
        try:
            for ended in _in_pool(packed, turn, workers):
                del left[ended.position]
                yield ended
            suspects = max(suspects - 1, 0)
        except BrokenProcessPool:
            if suspects:
                del left[first]
                yield Ended(first, None, _DIED, [])
            suspects = 0 if suspects else workers


def _in_pool(job: bytes, cells: Mapping[int, Any], workers: int) -> Iterator[Ended]:
    """The job, which may be large, goes to each worker once."""
    yield from joblib.Parallel(
        n_jobs=workers,
        batch_size=1,
        return_as="generator_unordered",
        initializer=_install,
        initargs=(job, os.getpid(), Path.cwd()),
    )(joblib.delayed(_attempt_installed)(index, cell) for index, cell in cells.items())


def _install(job: bytes, parent: int, folder: Path) -> None:
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    os.chdir(folder)
    # The job and the libraries that it loads stay to the end, so no collection need search them.
    gc.disable()
    _installed[:] = [pickle.loads(job)]
    gc.freeze()
    gc.enable()


def _end_with(parent: int) -> None:
    """A worker whose parent was killed outright would otherwise wait for ever."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _attempt_installed(index: int, cell: Any) -> Ended:
    return attempt(_installed[0], index, cell)


def on_dask(job: Job, cells: Mapping[int, Any], scheduler: str) -> Iterator[Ended]:
    distributed = import_dask()
    with connect(scheduler) as client:
        if not client.nthreads():
            warnings.warn(f"{scheduler} has no workers; waiting for one to join", stacklevel=1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task's result, not as scattered data, the job survives the loss of a worker.
            shared = client.submit(pickle.loads, cloudpickle.dumps(job), pure=False)
        futures = {
            client.submit(attempt, shared, index, cell, pure=False): index
            for index, cell in cells.items()
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                ended = future.result()
            except distributed.KilledWorker:
                ended = Ended(futures[future], None, _DIED, [])
            except Exception as error:
                ended = Ended(futures[future], None, describe(error), [])
            yield ended
