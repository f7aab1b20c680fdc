"""The loop between a cluster and whoever decides for it, batch after batch."""

import gc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral

import networkx as nx
import numpy as np

from offload.errors import suggest
from offload.runtime import rules
from offload.strategies import Decision, RoundRobin, Strategy
from sim.engine.cluster import Cluster
from sim.engine.outcome import BatchEnd, Outcome
from sim.spec import workload
from sim.spec.settings import TestbedError
from sim.spec.testbed import Drift, Testbed

# A strategy that waits again at every wake-up or failure would otherwise run for ever.
_MAX_IDLE_WAKES = 100_000
_COLLECT_EVERY = 200_000


class Simulation:
    """A simulation that stops at each decision: call `advance`, read `view`, then `apply`."""

    def __init__(
        self,
        testbed: Testbed,
        name: str,
        seed: int | np.random.SeedSequence,
        graph: nx.DiGraph | None = None,
        signals: bool = True,
    ) -> None:
        if not (
            isinstance(seed, np.random.SeedSequence) or (isinstance(seed, Integral) and seed >= 0)
        ):
            raise TestbedError(f"the seed must be a whole number, 0 or more, not {seed!r}")
        tasks, nodes, choices = split_seed(seed)
        settings = testbed.workload
        self._name, self._count = name, settings.batches
        self.cluster = Cluster(testbed, name, nodes, np.random.default_rng(choices), signals)
        if isinstance(testbed.contention, dict):
            kinds = workload.kinds(settings, graph)
            if strays := [kind for kind in testbed.contention if kind not in kinds]:
                advice = suggest(strays[0], kinds[:20])
                raise TestbedError(f"contention: no task is of the kind {strays[0]!r}; {advice}")
        self._batches = workload.batches(settings, list(self.cluster.nodes), tasks, graph)
        self.view = self.cluster.view
        self._ends: list[BatchEnd] = []
        self._used = (0.0, 0.0)  # energy and bytes as the batch began
        self._idle_wakes = 0
        self._drifts: tuple[Drift, ...] = ()
        self._warm_up(settings.warm_up_batches)
        self._drifts = testbed.drifts
        self._begin()

    def advance(self) -> bool:
        """Run until a decision is due. False once the last batch has ended."""
        while not self._run_to_decision():
            self._close()
            if len(self._ends) == self._count:
                return False
            self._begin()
        return True

    def apply(self, decision: Decision) -> None:
        cluster = self.cluster
        cluster.apply(decision)
        cluster.dispatch()
        if cluster.running:
            self._idle_wakes = 0
        elif cluster.stalled():
            self._idle_wakes += 1
            if self._idle_wakes > _MAX_IDLE_WAKES or not self._expecting():
                raise cluster.error(rules.stall(self.view))

    def outcome(self, predictors: bool = True) -> Outcome:
        """It saves time to leave the `predictors` of tasks and nodes out of its records."""
        cluster = self.cluster
        records, notes = cluster.journal.frame(predictors), cluster.notes_frame()
        ends, nodes = tuple(self._ends), len(cluster.nodes)
        return Outcome(records, notes, cluster.deciding_s, ends, nodes, cluster.pipelines)

    def release(self) -> None:
        """Free the tasks now. The cluster holds cycles, so they would wait for the collector."""
        self._batches.close()
        self.cluster.jobs.clear()
        self.cluster.journal.clear()

    def _warm_up(self, batches: int) -> None:
        strategy = RoundRobin()
        for _ in range(batches):
            self._begin()
            while self._run_to_decision():
                self.apply(strategy.decide(self.view))
        self.cluster.journal.clear()

    def _begin(self) -> None:
        cluster, number = self.cluster, len(self._ends) + 1
        for drift in self._drifts:
            if drift.batch == number:
                for name in dict.fromkeys(drift.nodes or cluster.nodes):
                    cluster.nodes[name].machine.change_speed(drift.speed)
        self._used = cluster.energy_j(), cluster.downloads.network.carried_bytes
        cluster.submit(number, next(self._batches))

    def _close(self) -> None:
        cluster = self.cluster
        now, (energy, carried) = cluster.env.now, self._used
        if lost := cluster.abandoned:
            names = ", ".join(map(repr, lost[:5])) + (" and more" if len(lost) > 5 else "")
            note = f"gave up on {len(lost)} task(s) when the retries ran out: {names}"
            cluster.note(note)
            for job in (cluster.jobs[task] for task in lost):
                cluster.pipelines.abandoned[cluster.batch, job.task.pipeline] = job.arrival_s
            warnings.warn(f"strategy {self._name!r}, batch {cluster.batch}: {note}", stacklevel=6)
        self._ends.append(
            BatchEnd(
                cluster.batch,
                now - cluster.began_s,
                cluster.promised_s,
                cluster.energy_j() - energy,
                cluster.downloads.network.carried_bytes - carried,
                len(lost),
                cluster.unheld_s,
            )
        )

    def _run_to_decision(self) -> bool:
        """Events at the same instant make one decision. False when the batch has ended instead."""
        cluster = self.cluster
        env = cluster.env
        while cluster.tasks or cluster.coming:
            if not cluster.changed:
                if not cluster.running and cluster.stalled() and not self._expecting():
                    raise cluster.error(rules.stall(self.view))
            elif env.peek() > env.now:
                cluster.changed = False
                if cluster.tasks and cluster.available:
                    return True
            env.step()
        cluster.changed = False
        return False

    def _expecting(self) -> bool:
        """Whether the strategy may be waiting for a wake-up, or for a node to return."""
        cluster = self.cluster
        return bool(cluster.wakes) or len(cluster.available) < len(cluster.nodes)


def split_seed(seed: int | np.random.SeedSequence) -> list[np.random.SeedSequence]:
    """The random numbers of the tasks, of the nodes and of the strategy."""
    root = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    # Spawned from a copy, because spawning changes a sequence and callers use theirs again.
    return np.random.SeedSequence(root.entropy, spawn_key=root.spawn_key).spawn(3)


def simulate(
    testbed: Testbed,
    strategy: Strategy,
    seed: int | np.random.SeedSequence = 0,
    *,
    graph: nx.DiGraph | None = None,
    signals: bool = True,
) -> Outcome:
    """Run the testbed's workload under a strategy.

    A seed fixes the tasks, their noise, the background load and the failures, whatever the
    strategy does. `graph` replaces the workload's pipelines with any acyclic graph of tasks.
    `signals=False` saves time by leaving the `previous_*` columns of the records empty.
    """
    with simulated(testbed, strategy, seed, graph, signals) as simulation:
        return simulation.outcome()


@contextmanager
def simulated(
    testbed: Testbed,
    strategy: Strategy,
    seed: int | np.random.SeedSequence,
    graph: nx.DiGraph | None = None,
    signals: bool = True,
) -> Iterator[Simulation]:
    """A simulation that has run to its end, to be read before it is released."""
    name = rules.name_of(strategy)
    with _rare_collections():
        simulation = Simulation(testbed, name, seed, graph, signals)
        while simulation.advance():
            simulation.apply(simulation.cluster.ask(strategy))
        yield simulation
        simulation.release()


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Nearly all that a simulation allocates lives to its end, so searching it for cycles every
    few hundred objects, as Python would, finds nothing and costs a quarter of the run."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _COLLECT_EVERY:
        yield
        return
    gc.set_threshold(_COLLECT_EVERY, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
