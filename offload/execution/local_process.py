"""One process of a local cluster, run as `python -m` with FOLDER [ADDRESS NAME THREADS].

Without an address it is the scheduler, and prints its own. It ends when its standard input
closes, so it cannot outlive the process that started it, however that one ends.
"""

import asyncio
import os
import sys
import threading

import dask
from distributed import Scheduler, Security, Worker

_LOOPBACK = "127.0.0.1"
_SETTINGS = {
    # Dask opens an HTTP port even without a dashboard. This leaves nothing to ask it for.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


async def _serve(
    folder: str, address: str | None = None, name: str | None = None, threads: str = "1"
) -> None:
    # Given no host, Dask finds its own by the route to a public address, and listens on that.
    place = {
        "host": _LOOPBACK,
        "port": 0,
        "protocol": "tcp://",
        "dashboard": False,
        "dashboard_address": f"{_LOOPBACK}:0",
        "security": Security(require_encryption=False),
        "local_directory": folder,
    }
    if address is None:
        server = await Scheduler(**place)
        print(server.address, flush=True)
    else:
        server = await Worker(address, name=name, nthreads=int(threads), memory_limit=0, **place)
    await server.finished()


def _end_with_parent() -> None:
    while os.read(0, 1):
        pass
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    dask.config.set(_SETTINGS)
    asyncio.run(_serve(*sys.argv[1:]))
