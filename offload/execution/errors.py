"""What stops a run: a failure on the cluster, or the lack of Dask."""

from collections.abc import Hashable
from typing import Any

from offload.errors import InputError


class ExecutionError(RuntimeError):
    """A task failed, or the cluster was lost.

    `task` is the id of the task at fault, if one is. `records` and `outputs` hold what had ended,
    and `notes` are as in an `Execution`.
    """

    def __init__(self, message: str, task: Hashable = None) -> None:
        super().__init__(message)
        self.task = task
        self.records: Any = None
        self.notes: Any = None
        self.run: Any = None  # from `run_commands`: its `Run`, as far as it came
        self.outputs: dict[Hashable, Any] = {}


def import_dask() -> Any:
    """The `distributed` package, which is an extra."""
    try:
        import distributed
    except ImportError:
        raise InputError("this needs Dask; install fogcast's `dask` extra") from None
    return distributed
