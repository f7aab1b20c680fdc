"""Running several chains of a local search side by side, within a budget."""

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from offload.plans.layout import Layout
from offload.solvers.budget import Budget

# A batch of moves lasts at most about this long, which bounds both an overrun and a Ctrl-C.
_BATCH_S = 0.004


class Chain(Protocol):
    batch: int  # the moves in one call of `advance` when no clock is involved

    @property
    def best(self) -> Layout: ...

    @property
    def rank(self) -> tuple[int, float]: ...

    @property
    def value(self) -> float: ...

    def adopt(self, layout: Layout) -> None: ...

    def advance(self, moves: int, progress: float, planned: float) -> None: ...


def run_chains(
    chains: Sequence[Chain],
    starts: Sequence[Layout],
    budget: Budget,
    target: float,
    sync_points: Sequence[float] = (),
) -> Chain:
    """Work from the best of `starts` until the budget ends or a value reaches `target`.

    At each of `sync_points`, which are shares of the run, every chain goes on from the best plan.
    The chain that holds the best plan is returned.
    """
    for start in starts:
        chains[0].adopt(start)
        if not budget.left_s():
            return chains[0]
    for chain in chains[len(starts) == 1 :]:
        chain.adopt(chains[0].best)
    stop = threading.Event()
    runs = [_Run(chain, budget, len(chains), target, stop) for chain in chains]
    with ThreadPoolExecutor(min(budget.threads, len(chains))) as pool:
        try:
            for until in (*sync_points, 1.0):
                if budget.threads == 1 or len(runs) == 1:
                    for run in runs:
                        run.work(until)
                else:
                    for future in [pool.submit(run.work, until) for run in runs]:
                        future.result()
                leader = min(chains, key=lambda chain: chain.rank)
                if until == 1.0 or leader.value <= target or not budget.left_s():
                    break
                for chain in chains:
                    if chain is not leader:
                        chain.adopt(leader.best)
        finally:
            stop.set()
    return leader


class _Run:
    """One chain's way through its share of the budget."""

    def __init__(
        self, chain: Chain, budget: Budget, chains: int, target: float, stop: threading.Event
    ) -> None:
        self._chain, self._target, self._stop = chain, target, stop
        self._began, self._seconds = time.perf_counter(), budget.left_s()
        self._effort = math.inf if budget.effort is None else -(-budget.effort // chains)
        self._clocked = math.isfinite(self._seconds)
        self._batch = 2 if self._clocked else min(chain.batch, int(self._effort) // 40 + 1)
        self._done = 0

    def work(self, until: float) -> None:
        while not self._stop.is_set() and (progress := self._progress()) < until:
            if self._chain.value <= self._target:
                # Without a clock the other chains go on, so that the winner never depends on one.
                if self._clocked:
                    self._stop.set()
                return
            moves = int(min(self._batch, self._effort - self._done))
            planned = self._effort
            if self._clocked:
                planned = min(planned, (self._done + moves) / max(progress, 1e-3))
            began = time.perf_counter()
            self._chain.advance(moves, progress, planned)
            self._done += moves
            if self._clocked:
                pace = min(_BATCH_S, self._seconds / 50) / (time.perf_counter() - began + 1e-9)
                self._batch = max(1, int(moves * min(pace, 2.0)))

    def _progress(self) -> float:
        if not self._effort or not self._seconds:
            return 1.0
        return max(self._done / self._effort, (time.perf_counter() - self._began) / self._seconds)
