"""The simulator against queueing theory."""

from math import factorial

import networkx as nx
import numpy as np
import pytest

from offload import Decision
from offload.strategies import Random
from tests.sim.kit import cluster, run, shared

COUNT, BLOCKS = 20_000, 20


def poisson_graph(rate, seconds, rng):
    graph = nx.DiGraph()
    arrivals = np.cumsum(rng.exponential(1 / rate, len(seconds)))
    for task, (arrival, service) in enumerate(zip(arrivals, seconds, strict=True)):
        graph.add_node(task, seconds=service, arrival_s=arrival)
    return graph


def assert_mean(values, expected, precision=0.06):
    """Waits are correlated, so the standard error comes from the means of long blocks."""
    blocks = np.asarray(values).reshape(BLOCKS, -1).mean(axis=1)
    error = blocks.std(ddof=1) / np.sqrt(BLOCKS)
    assert error < precision * expected
    assert abs(blocks.mean() - expected) < 4 * error


@pytest.mark.parametrize(
    ("service", "second_moment"),
    [
        (lambda rng: rng.exponential(1, COUNT), 2.0),
        (lambda rng: np.ones(COUNT), 1.0),
        (lambda rng: rng.uniform(0, 2, COUNT), 4 / 3),
    ],
    ids=["M/M/1", "M/D/1", "M/U/1"],
)
def test_waits_follow_pollaczek_khinchine(service, second_moment):
    rng, load = np.random.default_rng(1), 0.6
    records = run(cluster(), poisson_graph(load, service(rng), rng)).records
    assert_mean(records["start_s"] - records["arrival_s"], load * second_moment / (2 * (1 - load)))


def test_waits_on_a_shared_node_follow_erlang_c():
    rng, servers, offered = np.random.default_rng(4), 4, 3.0
    outcome = run(shared(), poisson_graph(offered, rng.exponential(1, COUNT), rng))
    terms = [offered**n / factorial(n) for n in range(servers + 1)]
    queued = terms[-1] / (1 - offered / servers)
    waiting = queued / (sum(terms[:-1]) + queued)
    waits_s = outcome.records["start_s"] - outcome.records["arrival_s"]
    assert_mean(waits_s > 0, waiting)
    assert_mean(waits_s, waiting / (servers - offered), precision=0.1)
    assert outcome.batches["utilisation"][0] == pytest.approx(0.75, abs=3 * (2 / COUNT) ** 0.5)


def test_stays_with_contention_follow_the_birth_death_chain():
    rng, rate, contention = np.random.default_rng(5), 1.4, 0.3
    graph = poisson_graph(rate, rng.exponential(1, COUNT), rng)
    records = run(shared(contention=contention), graph).records
    present = np.arange(1, 200)
    running = np.minimum(present, 4)
    weights = np.cumprod(rate * (1 + contention * (running - 1)) / running)
    chances = weights / (1 + weights.sum())
    assert_mean(records["end_s"] - records["arrival_s"], chances @ present / rate)
    assert_mean(records["co_runners"] * records["seconds"], chances @ (running**2 - running) / rate)


def test_random_routing_splits_a_poisson_stream_into_mm1_queues():
    rng = np.random.default_rng(2)
    graph = poisson_graph(1.5, rng.exponential(1, COUNT), rng)
    outcome = run(cluster(3), graph, Random())
    assert_mean(outcome.records["end_s"] - outcome.records["arrival_s"], 1 / (1 - 0.5))
    assert outcome.batches["utilisation"][0] == pytest.approx(0.5, abs=4 * 0.5 * (2 / COUNT) ** 0.5)


def test_littles_law_holds_for_what_a_strategy_sees():
    class Counting:
        area = since = present = 0

        def decide(self, view):
            self.area += self.present * (view.now_s - self.since)
            self.since, self.present = view.now_s, len(view.tasks) - 1
            return Decision({t.id: "c" if t.id == "long" else "ab"[t.id % 2] for t in view.ready})

    rng = np.random.default_rng(3)
    graph = poisson_graph(1.5, rng.exponential(1, 2000), rng)
    # A strategy is not asked while nothing is present, so one task outlasts all the others.
    graph.add_node("long", seconds=2000)
    strategy = Counting()
    records = run(cluster(3), graph, strategy).records[:-1]
    stay_s = (records["end_s"] - records["arrival_s"]).mean()
    span_s = records["end_s"].max()
    assert strategy.area / span_s == pytest.approx(2000 / span_s * stay_s, rel=1e-9)


def test_generated_arrivals_are_poisson():
    testbed = cluster(4, workload={"pipelines": 2000, "arrival_gap_s": 30})
    records = run(testbed, None, Random()).records
    gaps = np.diff(np.sort(records.groupby("pipeline")["arrival_s"].min()))
    assert abs(gaps.mean() - 30) < 4 * 30 / len(gaps) ** 0.5
    below = 1 - np.exp(-1)
    assert abs((gaps < 30).mean() - below) < 4 * (below * (1 - below) / len(gaps)) ** 0.5
