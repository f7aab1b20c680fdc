"""The runner: which cells are left to do, and what became of each."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import joblib

from sim.runner import backends
from sim.runner.checkpoint import Checkpoint
from sim.runner.isolation import Ended, Job

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
_SHOWN_WARNINGS = 5


def no_progress(label: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
    return nullcontext(lambda steps: None)


@dataclass(frozen=True)
class Finished:
    results: list[tuple[Any, Any]]  # (cell, result), in the order of the cells
    failures: list[tuple[Any, str]]  # (cell, error)
    resumed: int  # how many results came from an earlier run


@dataclass
class Runner:
    """Runs cells on `jobs` processes (all cores by default), or on a Dask `scheduler`'s workers.

    With a `folder`, each finished cell is saved there, and a later run with the same settings
    does only the rest.
    """

    folder: Path | None = None
    jobs: int | None = None
    scheduler: str | None = None
    progress: Progress = no_progress
    _checkpoint: Checkpoint | None = field(default=None, init=False)

    def open(self, settings: Mapping[str, Any]) -> None:
        """Claim the folder. `settings` must hold all that a result depends on beside its cell."""
        if self.folder is not None:
            self._checkpoint = Checkpoint(self.folder, settings)

    def run(self, label: str, job: Job, cells: Sequence[Any]) -> Finished:
        """Call `job`, which must pickle, with each cell. Cells and results are JSON values."""
        store = self._checkpoint
        results = store.load(cells) if store else {}
        resumed, failures = len(results), {}
        left = {index: cell for index, cell in enumerate(cells) if index not in results}
        heard: dict[int, list[str]] = {}
        if resumed:
            label += f" ({resumed} of {len(cells)} done earlier)"
        with self.progress(label, len(left)) as advance:
            for index, result, fault, heard[index] in self._execute(job, left):
                if fault is None:
                    results[index] = result
                    if store:
                        store.save(cells[index], result)
                else:
                    failures[index] = fault
                advance(1)
        _repeat([message for index in sorted(heard) for message in heard[index]])
        return Finished(
            [(cells[index], results[index]) for index in sorted(results)],
            [(cells[index], failures[index]) for index in sorted(failures)],
            resumed,
        )

    def pending(self, cells: Sequence[Any]) -> bool:
        """Whether some of the cells have yet to be run."""
        return len(self._checkpoint.load(cells) if self._checkpoint else ()) < len(cells)

    def close(self) -> None:
        """Delete the saved cells, once all that was made of them has been written."""
        if self._checkpoint is not None:
            self._checkpoint.remove()
            self._checkpoint = None

    def _execute(self, job: Job, cells: Mapping[int, Any]) -> Iterator[Ended]:
        if self.scheduler and cells:
            return backends.on_dask(job, cells, self.scheduler)
        workers = min(self.jobs or joblib.cpu_count(), len(cells))
        if workers > 1:
            return backends.on_cores(job, cells, workers)
        return backends.in_this_process(job, cells)


def _repeat(messages: Sequence[str]) -> None:
    """Give the cells' warnings in this process, each once."""
    distinct = list(dict.fromkeys(messages))
    for message in distinct[:_SHOWN_WARNINGS]:
        warnings.warn(message, stacklevel=3)
    if len(distinct) > _SHOWN_WARNINGS:
        warnings.warn(f"and {len(distinct) - _SHOWN_WARNINGS} other warnings", stacklevel=3)
