"""The 95th percentile of the search's plans on fresh draws, beside the list heuristics'."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from experiments.benchmarks.planner import families
from experiments.benchmarks.planner.shops import THREADS
from offload import evaluate, solve

DRAWS, FRESH_DRAWS = 4096, 10_000


class Family(NamedTuple):
    name: str
    graph: Callable[[], nx.DiGraph]
    nodes: int = 10
    cores: bool = False


PIPELINES = (Family("10 chains of 4", lambda: families.chains(10)),)
GRAPHS = (
    Family("30 chains of 4", lambda: families.chains(30)),
    Family("fork-join, 2 × 50 wide", lambda: families.fork_join(2, 50)),
)
WITH_CORES = (
    Family("10 chains of 4, 2 nodes with cores", lambda: families.chains(10), 2, True),
    Family("30 chains of 4, 4 nodes with cores", lambda: families.chains(30), 4, True),
    Family("fork-join, 2 × 50, 4 nodes with cores", lambda: families.fork_join(2, 50), 4, True),
)


def measure(
    family: Family, seeds: Sequence[int], seconds: float, advance: Callable[[int], None]
) -> dict[str, Any]:
    """Every method plans from the same draws. Ratios are averaged over the instances."""
    ratios, misses = [], []
    for seed in seeds:
        generator = np.random.default_rng(seed)
        instance = families.instance(family.graph(), family.nodes, generator)
        if family.cores:
            instance = instance.with_cores(generator)
        problem, fresh = (instance.problem(draws, generator) for draws in (DRAWS, FRESH_DRAWS))
        solve(problem, effort=1)  # loads the kernels
        ours = solve(problem, time_limit=seconds, threads=THREADS, seed=seed)
        plans = [ours.plan, solve(problem, "heft").plan, solve(problem, "sheft").plan]
        makespans = np.array([evaluate(fresh, plan).makespan for plan in plans])
        percentiles = np.quantile(makespans, 0.95, axis=1)
        ratios.append(percentiles[0] / percentiles[1:])
        misses.append(np.mean(makespans[0] > ours.promised_s))
        advance(1)
    means = np.mean(ratios, axis=0)
    errors = np.std(ratios, axis=0, ddof=1) / len(seeds) ** 0.5 if len(seeds) > 1 else [np.nan] * 2
    return {
        "family": family.name,
        "instances": len(seeds),
        "against_heft": means[0],
        "against_heft_error": errors[0],
        "against_sheft": means[1],
        "against_sheft_error": errors[1],
        "promise_missed": np.mean(misses),
    }
