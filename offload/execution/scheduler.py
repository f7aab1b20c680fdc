"""Joining a Dask cluster that is running."""

import asyncio
from typing import Any

from offload.errors import InputError
from offload.execution.errors import import_dask

CONNECT_S = 5


def connect(address: str, timeout_s: float = CONNECT_S, security: Any = None) -> Any:
    """A client, or an error within seconds. TLS follows Dask's configuration by default."""
    distributed = import_dask()

    async def knock() -> None:
        settings = security.get_connection_args("client")
        try:
            connecting = distributed.comm.connect(address, timeout_s, **settings)
            (await asyncio.wait_for(connecting, timeout_s + 1)).abort()
        except TimeoutError:
            raise OSError(f"no greeting after {timeout_s:g} s") from None

    try:
        security = security or distributed.Security()
        # A client that fails on anything but the network itself hangs when it is collected.
        asyncio.run(knock())
        # It keeps Dask's own patience: a scheduler is deaf while it imports a task's libraries.
        return distributed.Client(address, security=security, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); "
            "give the address that `dask scheduler` printed, and set up TLS if it uses that"
        ) from None
