"""A Dask cluster on this machine, whose workers may be slowed on purpose."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from offload.execution.errors import ExecutionError, import_dask
from offload.execution.messages import SLOWDOWN
from offload.execution.scheduler import CONNECT_S, connect

_START_S = 120
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class LocalCluster:
    """A scheduler and named workers, each a process that listens on the loopback address only."""

    def __init__(self, folder: Path, stack: ExitStack, variables: Mapping[str, str]) -> None:
        self._folder, self._stack, self._variables = folder, stack, variables
        self.scheduler = self._start({})
        assert self.scheduler.stdout is not None
        self.address = self.scheduler.stdout.readline().decode().strip()
        if not self.address:
            raise self._failure("scheduler")
        security = import_dask().Security(require_encryption=False)
        self.client = connect(self.address, _START_S, security)
        stack.callback(self.client.close, timeout=CONNECT_S)
        self.workers: dict[str, subprocess.Popen[bytes]] = {}

    def add(self, slowdowns: Mapping[str, float], threads: int = 1) -> None:
        """Start a worker for each name, and wait until all have joined."""
        for name, slowdown in slowdowns.items():
            variables = {SLOWDOWN: str(slowdown)} if slowdown > 1 else {}
            self.workers[name] = self._start(variables, self.address, name, str(threads))
        deadline = time.monotonic() + _START_S
        while missing := slowdowns.keys() - set(names(self.client).values()):
            for name in missing:
                if self.workers[name].poll() is not None or time.monotonic() > deadline:
                    raise self._failure(f"worker {name!r}")
            time.sleep(0.05)

    def _start(self, variables: Mapping[str, str], *arguments: str) -> subprocess.Popen[bytes]:
        with (self._folder / "log").open("ab") as log:
            # In a session of its own, so that Ctrl-C reaches only us, and we end it in good order.
            # -P keeps a user's files in the working directory from standing in for modules.
            process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    f"{__package__}.local_process",
                    self._folder,
                    *arguments,
                ],
                stdin=subprocess.PIPE,
                stdout=log if arguments else subprocess.PIPE,
                stderr=log,
                env={**os.environ, **self._variables, **variables},
                start_new_session=True,
            )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def _failure(self, what: str) -> ExecutionError:
        lines = (self._folder / "log").read_text(errors="replace").strip().splitlines()
        return ExecutionError(f"the local {what} did not start: {''.join(lines[-1:])}")


@contextmanager
def local_cluster(
    slowdowns: Mapping[str, float], threads: int = 1, variables: Mapping[str, str] = _ONE_THREAD
) -> Iterator[LocalCluster]:
    """Every process has ended by the time that the block is left. They get the `variables`."""
    import_dask()
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="fogcast-"))
        cluster = LocalCluster(Path(folder), stack, variables)
        cluster.add(slowdowns, threads)
        yield cluster


def names(client: Any) -> dict[str, str]:
    """The workers' names, by address."""
    workers = client.sync(client.scheduler.identity)["workers"]
    return {address: str(worker["name"]) for address, worker in workers.items()}
