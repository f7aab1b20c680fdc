"""Running one cell so that its result, error and warnings do not depend on where it ran."""

import functools
import json
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from offload.errors import InputError
from sim.runner.checkpoint import encode

Job = Callable[[Any], Any]


class Ended(NamedTuple):
    position: int  # the cell's, among all of the run
    result: Any
    error: str | None
    warnings: list[str]


@functools.lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding them is slow, so it is done again only after an import."""
    return ThreadpoolController()


class _Process:
    """Warning filters and BLAS's threads belong to a process, which a Dask worker's threads share.

    The first cell to begin sets them, and the last to end puts them back.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._heard: dict[int, list[str]] = {}
        self._undo = ExitStack()

    @contextmanager
    def cell(self) -> Iterator[list[str]]:
        thread = threading.get_ident()
        with self._lock:
            if not self._heard:
                # BLAS adds in another order on more threads.
                self._undo.enter_context(_thread_pools(len(sys.modules)).limit(limits=1))
                self._undo.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", UserWarning)
                warnings.showwarning = self._hear
            outer = self._heard.get(thread)  # A cell may run cells of its own.
            heard = self._heard[thread] = []
        try:
            yield heard
        finally:
            with self._lock:
                del self._heard[thread]
                if outer is not None:
                    self._heard[thread] = outer
                if not self._heard:
                    self._undo.close()

    def _hear(self, message: Warning | str, *_: Any, **__: Any) -> None:
        # A thread that a cell started has no list of its own.
        anyone: list[str] = next(iter(self._heard.copy().values()), [])
        self._heard.get(threading.get_ident(), anyone).append(str(message))


_process = _Process()


def attempt(job: Job, position: int, cell: Any) -> Ended:
    """The result goes through JSON, so that a fresh one equals one that was saved."""
    with _process.cell() as heard:
        try:
            return Ended(position, json.loads(encode(job(cell))), None, heard)
        except (Exception, SystemExit) as error:
            return Ended(position, None, describe(error), heard)


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
