"""The loop between real workers and the strategy that decides for them."""

import heapq
import time
from collections.abc import Mapping, Sequence
from math import inf

import numpy as np

from offload.execution.books import Books
from offload.execution.cluster import Cluster
from offload.execution.errors import ExecutionError
from offload.execution.journal import Journal
from offload.execution.network import Network
from offload.execution.view import ClusterView
from offload.execution.workers import Workers
from offload.runtime import rules
from offload.runtime.protocol import Decision, Strategy

_SETUP_POLL_S = 0.005


class Orchestrator:
    """Runs one batch. Its clock starts when the first decision has been made."""

    def __init__(
        self,
        books: Books,
        workers: Workers,
        journal: Journal,
        strategy: Strategy,
        seed: int,
        retries: int,
        timeout_s: float,
    ) -> None:
        self._books, self._workers, self._journal = books, workers, journal
        self._strategy, self._timeout_s = strategy, timeout_s
        self.cluster = Cluster(books, workers, journal, retries)
        self._courier = self.cluster.courier
        self._view = ClusterView(books, self._courier, journal, np.random.default_rng(seed))
        self._wakes: list[float] = []
        self._stalled_s: float | None = None  # since when nothing has been able to move
        self.promised_s: float | None = None
        self.planning_s = self.deciding_s = 0.0

    def prepare(self, replicas: Mapping[str, Sequence[str]]) -> None:
        """Open the desks, time the links and put the data sets in place."""
        cluster, courier = self.cluster, self._courier
        cluster.listen(0)
        while cluster.opening and cluster.now_s < self._timeout_s:
            cluster.listen(_SETUP_POLL_S)
        if not courier.channels:
            raise ExecutionError(f"no worker was free to take tasks within {self._timeout_s:g} s")
        addresses = {node: courier.channels[node].post.address for node in self._view.available}
        courier.network = Network(self._workers, addresses)
        courier.place(replicas)
        while courier.placing() or cluster.settling:
            cluster.listen(_SETUP_POLL_S)

    def run(self) -> None:
        books, cluster = self._books, self.cluster
        books.arrive(0.0)
        if books.tasks and self._view.available:
            decision = self._decide(0.0)
            if decision.promised_s is not None and not books.coming:
                self.promised_s = float(decision.promised_s)
            self.planning_s = self.deciding_s
        cluster.began = time.monotonic()
        cluster.notes[:] = [(batch, 0.0, note) for batch, _, note in cluster.notes]
        while not books.finished:
            if not cluster.settling:
                self._act()
            due_s = min([inf, *self._wakes[:1], *(job.arrival_s for job in books.coming[-1:])])
            cluster.listen(inf if cluster.settling else due_s - cluster.now_s)

    def _act(self) -> None:
        books, cluster, courier = self._books, self.cluster, self._courier
        now_s = cluster.now_s
        books.arrive(now_s)
        while self._wakes and self._wakes[0] <= now_s:
            heapq.heappop(self._wakes)
            books.changed = True
        if books.changed and books.tasks and self._view.available:
            self._decide(now_s)
        if courier.in_step():
            courier.send(lambda: cluster.now_s)
            self._check_progress()
        else:
            cluster.recall()

    def _decide(self, now_s: float) -> Decision:
        books, view = self._books, self._view
        view.now_s, books.changed, began = now_s, False, time.perf_counter()
        try:
            decision = self._strategy.decide(view)
        except Exception as error:
            raise self._blame(rules.raised(error)) from error
        self.deciding_s += time.perf_counter() - began
        if fault := rules.malformed(decision):
            raise self._blame(fault)
        for task, node in decision.assignments.items():
            if fault := rules.objection(task, node, view, books.arrived):
                raise self._blame(fault)
            books.assign(books.jobs[task], books.sites[node])
        if decision.wake_s is not None:
            heapq.heappush(self._wakes, now_s + decision.wake_s)
        if decision.note:
            self.cluster.note(str(decision.note))
        return decision

    def _check_progress(self) -> None:
        """With nothing under way, only a wake-up or a node's return can help."""
        books, now_s = self._books, self.cluster.now_s
        busy = any(site.job for site in books.sites.values()) or any(
            channel.waiting for channel in self._courier.channels.values()
        )
        if busy or not books.tasks or (self._view.available and (self._wakes or books.coming)):
            self._stalled_s = None
            return
        self._stalled_s = now_s if self._stalled_s is None else self._stalled_s
        whole = len(self._view.available) == len(books.sites)
        if whole or now_s - self._stalled_s > self._timeout_s:
            if self._view.available:
                raise self._blame(rules.stall(self._view))
            raise ExecutionError(f"every node is down, and none came back in {self._timeout_s:g} s")

    def _blame(self, what: str) -> rules.StrategyError:
        name = rules.name_of(self._strategy)
        return rules.blame(name, self._view.now_s, self._journal.batch, what)
