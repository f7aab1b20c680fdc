"""The loop between real workers and the strategy that decides for them."""

import time
from collections.abc import Callable, Mapping, Sequence
from math import inf

from offload.execution.errors import ExecutionError
from offload.execution.monitor import PAUSE_ADVICE, Monitor
from offload.execution.network import Network
from offload.execution.state import DaskRuntime
from offload.execution.workers import Workers
from offload.runtime import rules
from offload.runtime.protocol import Strategy, View

_SETUP_POLL_S = 0.005


class Orchestrator:
    """Runs one batch. Its clock starts when the first decision has been made."""

    def __init__(
        self,
        runtime: DaskRuntime,
        workers: Workers,
        strategy: Strategy,
        retries: int,
        timeout_s: float,
    ) -> None:
        self._runtime, self._workers = runtime, workers
        self._strategy, self._timeout_s = strategy, timeout_s
        self._monitor = Monitor(runtime, workers, retries)
        self._dispatcher = runtime.dispatcher = self._monitor.dispatcher
        self._stalled_s: float | None = None  # since when nothing has been able to move
        self.planning_s = 0.0

    def prepare(self, replicas: Mapping[str, Sequence[str]]) -> None:
        """Start the workers' agents, time the links and put the data sets in place."""
        runtime, monitor, dispatcher = self._runtime, self._monitor, self._dispatcher
        monitor.listen(0)
        while monitor.opening and runtime.now_s < self._timeout_s:
            monitor.listen(_SETUP_POLL_S)
        if not dispatcher.channels:
            raise self._lack(f"no worker was free to take tasks within {self._timeout_s:g} s")
        addresses = {node: dispatcher.channels[node].agent.address for node in runtime.available}
        dispatcher.network = Network(self._workers, addresses)
        dispatcher.place(replicas)
        while dispatcher.placing() or monitor.recalling:
            monitor.listen(_SETUP_POLL_S)

    def run(self, watch: Callable[[View], None], dry_run: bool) -> None:
        runtime, monitor = self._runtime, self._monitor
        self._decide(0.0)
        runtime.paused_at_s = 0.0
        watch(runtime.view)
        runtime.paused_at_s = None
        self.planning_s, runtime.origin = runtime.deciding_s, time.monotonic()
        runtime.notes[:] = [(batch, 0.0, note) for batch, _, note in runtime.notes]
        try:
            while not (dry_run or runtime.finished or (self._stopping and not self._busy)):
                if not (monitor.recalling or self._stopping):
                    self._decide(runtime.now_s)
                    self._dispatch()
                deaf = monitor.recalling or self._stopping  # to arrivals and wake-ups
                monitor.listen(inf if deaf else runtime.due_s - runtime.now_s)
                watch(runtime.view)
        except BaseException:
            monitor.salvage()
            raise

    @property
    def _stopping(self) -> bool:
        return bool(self._runtime.failures) and not self._runtime.keep_going

    @property
    def _busy(self) -> bool:
        running = any(node.running for node in self._runtime.nodes.values())
        return running or any(channel.waiting for channel in self._dispatcher.channels.values())

    def _decide(self, now_s: float) -> None:
        runtime = self._runtime
        runtime.advance(now_s)
        if runtime.changed and runtime.tasks and runtime.available:
            runtime.paused_at_s, runtime.changed = now_s, False
            runtime.apply(runtime.ask(self._strategy))
            runtime.paused_at_s = None

    def _dispatch(self) -> None:
        if self._dispatcher.matches_queues():
            self._dispatcher.send()
            self._check_progress()
        else:
            self._monitor.recall()

    def _check_progress(self) -> None:
        """With nothing under way, only a wake-up or a node's return can help."""
        runtime, now_s = self._runtime, self._runtime.now_s
        if self._busy or not runtime.tasks or (runtime.available and runtime.due_s < inf):
            self._stalled_s = None
            return
        self._stalled_s = now_s if self._stalled_s is None else self._stalled_s
        whole = len(runtime.available) == len(runtime.nodes)
        if whole or now_s - self._stalled_s > self._timeout_s:
            if runtime.available:
                raise runtime.error(rules.stall(runtime.view))
            raise self._lack(f"every node is down, and none came back in {self._timeout_s:g} s")

    def _lack(self, what: str) -> ExecutionError:
        return ExecutionError(f"{what}; {PAUSE_ADVICE}" if self._workers.paused else what)
