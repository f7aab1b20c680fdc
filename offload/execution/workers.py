"""The Dask cluster as the orchestrator uses it: calls that do not block, and an inbox."""

import asyncio
import os
import pickle
import queue
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Coroutine, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from offload.execution import agent
from offload.execution.errors import ExecutionError
from offload.execution.messages import Room
from offload.records import Readings

_CLOCK_PROBES = 3


class AgentHandle(NamedTuple):
    """An open agent."""

    node: str
    address: str
    lease: Any  # the Dask future that keeps it open, and whose key names it
    offset_s: float  # what to add to its clock to get ours
    readings: Readings


class Refused(NamedTuple):
    """An agent could not be opened."""

    node: str
    lease: Any
    error: BaseException


class Returned(NamedTuple):
    """What became of a request's future: the output, if it was asked for, or an error."""

    serial: int
    output: bytes | None
    error: BaseException | None


class Workers:
    """Whatever happens on the cluster comes out of `events`: reports, and the three kinds above."""

    def __init__(self, client: Any, timeout_s: float) -> None:
        self.client, self._timeout_s = client, timeout_s
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        # The scheduler keeps the tail of every topic for good, so runs share one where they can.
        self._topic = f"fogcast-{client.id}-{threading.get_ident()}"
        self._futures: dict[str, Any] = {}
        self.paused: set[str] = set()  # by Dask, for want of memory; as of the last `addresses`
        self.known: dict[str, Any] = {}  # what the scheduler then said of each worker, by name
        self.addresses()
        client.subscribe_topic(self._topic, lambda event: self._inbox.put(pickle.loads(event[1])))

    def addresses(self) -> dict[str, str]:
        """The workers that the scheduler knows now, by name."""
        client = self.client
        try:
            if client.scheduler is None:
                raise OSError("the client is not connected")
            found = client.sync(client.scheduler.identity, callback_timeout=self._timeout_s)
        except (OSError, RuntimeError) as error:
            raise ExecutionError(f"the Dask scheduler does not answer: {error}") from error
        known = self.known = {
            str(worker["name"]): {**worker, "address": address}
            for address, worker in found["workers"].items()
        }
        self.paused = {node for node, worker in known.items() if worker.get("status") == "paused"}
        return {node: worker["address"] for node, worker in known.items()}

    def free_bytes(self, node: str) -> int:
        address = self.known[node]["address"]
        try:
            return int(self.client.run(agent.free_bytes, workers=[address])[address])
        except Exception as error:
            raise ExecutionError(f"node {node!r} does not tell its memory: {error!r}") from error

    def lacking(self, path: Path) -> list[str]:
        """The nodes that have no such file."""
        nodes = {worker["address"]: node for node, worker in self.known.items()}
        try:
            found = self.client.run(os.path.exists, str(path), workers=list(nodes))
        except Exception as error:
            raise ExecutionError(f"a worker does not say if it has {path}: {error!r}") from error
        return [node for address, node in nodes.items() if not found[address]]

    def holders(self, futures: list[Any]) -> dict[str, list[str]]:
        """By key, the addresses of the workers that hold each future's value now."""
        keys = list({future.key for future in futures})
        with suppress(OSError, RuntimeError):  # `addresses` reports a lost scheduler.
            asked = self.client.scheduler.who_has
            return dict(self.client.sync(asked, keys=keys, callback_timeout=self._timeout_s))
        return {}

    def events(self, wait_s: float) -> Iterator[Any]:
        """All that has come, after waiting up to `wait_s` for the first."""
        with suppress(queue.Empty):
            yield self._inbox.get(timeout=max(wait_s, 0.0))
            while True:
                yield self._inbox.get_nowait()

    def submit(self, address: str, label: str, function: Callable[..., Any], *given: Any) -> Any:
        """A Dask future, which lasts until `release` or `close`."""
        # Dask learns durations by the start of a key, and ours would mislead it about others.
        key = f"fogcast_{label}-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                future = self.client.submit(function, *given, key=key, workers=[address])
            except Exception:
                self.addresses()  # A lost scheduler is the likely cause, and has its own message.
                raise
        self._futures[key] = future
        return future

    def open(self, node: str, address: str, room: Room) -> Any:
        """A `AgentHandle` or a `Refused` follows, unless the worker dies first. Gives the lease."""
        lease = self.submit(address, "agent", agent.open_agent, self._topic, pickle.dumps(room))
        self._follow(self._open(node, address, lease))
        return lease

    def watch(self, future: Any, address: str, serial: int, bring: bool) -> None:
        """A `Returned` follows unless the future ends well and `bring` is not set."""
        self._follow(self._watch(future, address, serial, bring))

    def release(self, future: Any) -> None:
        """This also wakes, and so ends, whatever still waits for the future."""
        self._futures.pop(future.key, None)
        with suppress(RuntimeError):  # The client may have been closed.
            future.release()

    def close(self) -> None:
        """Let go of everything. That closes the agents, which kill what runs in processes."""
        for future in list(self._futures.values()):
            self.release(future)
        with suppress(Exception):
            self.client.unsubscribe_topic(self._topic)

    def _follow(self, coroutine: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(coroutine, self.client.loop.asyncio_loop)

    async def _open(self, node: str, address: str, lease: Any) -> None:
        try:
            readings, probes = await lease, []
            for _ in range(_CLOCK_PROBES):
                sent = time.monotonic()
                theirs = (await self.client.run(agent.clock, workers=[address]))[address]
                back = time.monotonic()
                probes.append((back - sent, (sent + back) / 2 - theirs))
        except Exception as error:
            self._inbox.put(Refused(node, lease, error))
        else:
            self._inbox.put(AgentHandle(node, address, lease, min(probes)[1], readings))

    async def _watch(self, future: Any, address: str, serial: int, bring: bool) -> None:
        try:
            await future.exception()
            if future.status == "finished" and future.type is not bytes:
                self._inbox.put(Returned(serial, None, None))
            elif future.status in ("error", "cancelled"):
                await future
            elif bring:
                # Dask gathers for all futures at once, so one dead worker would hold up the rest.
                found = await self.client.run(agent.output, future.key, workers=[address])
                self._inbox.put(Returned(serial, found.get(address) or await future, None))
        except Exception as error:
            self._inbox.put(Returned(serial, None, error))
