"""Random testbeds. docs/studies.md lists the ranges, which were fixed before any was simulated."""

from collections.abc import Sequence
from math import ceil
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

import sim
from offload.problems.arrays import check_count
from sim.comparison.training import stream
from sim.physics.network import BYTES_PER_MBIT
from sim.spec.hardware import BOARDS, COOLING, REFERENCE_MHZ

T = TypeVar("T")

SETTLING_BATCHES = 9  # after a drift, results count from the tenth batch
_FEWEST_BATCHES = 20  # that count, since a stream's promises within a batch are not independent
_MOST_TASKS = 120  # in a batch that arrives together, on average


def draw_testbed(number: int, seed: int = 0, promises: int = 200) -> sim.Testbed:
    """Testbed `number` of a seed, counting from 1, with batches enough for `promises` to count.

    `promises` changes only the number of batches, and at which of them midway is.
    """
    key = check_count("seed", seed, 0), "testbeds", check_count("number", number, 1)
    promises, rng = check_count("promises", promises, 1), np.random.default_rng(stream(*key))
    nodes = _nodes(rng, round(_log_uniform(rng, 2.6, 40.4)))
    switches = _connect(rng, nodes)
    if rng.random() < 1 / 3:
        failures = {"up_s": _log_uniform(rng, 200, 3600), "down_s": _log_uniform(rng, 5, 60)}
        for node in _some(rng, nodes):
            node["failures"] = failures
    settings = {
        "version": 2,
        "ambient_c": round(rng.uniform(15, 35)),
        "overheat_c": _pick(rng, [70, 75, 80]),
        "memory_limit_percent": _pick(rng, [80, 90]),
        "sharing": rng.random() < 1 / 2,
        "workload": _workload(rng, len(nodes)),
        "switches": switches,
        "nodes": nodes,
        "drifts": _drifts(rng, nodes),
    }
    testbed = sim.Testbed.checked(settings, f"testbed {number}")
    counted = promises
    if rng.random() < 1 / 3:
        pipelines, load = int(rng.integers(8, 31)), rng.uniform(0.2, 0.8)
        gap_s = _rounded(1 / (load * service_rate(testbed)))
        testbed = testbed.with_workload(pipelines=pipelines, arrival_gap_s=gap_s)
        counted = max(ceil(promises / pipelines), min(promises // 10, _FEWEST_BATCHES))
    elif all(node.failures for node in testbed.nodes):
        counted += promises // 20  # a batch that begins with every node down gets no promise
    if testbed.drifts and rng.random() < 1 / 2:
        testbed = testbed.replace(drifts=[testbed.drifts[0].replace(batch=counted // 2 + 1)])
    return testbed.with_workload(batches=counted + SETTLING_BATCHES * len(testbed.drifts))


def service_rate(testbed: sim.Testbed) -> float:
    """Pipelines a second that the cluster can serve at its slowest, by a cautious estimate.

    Each node runs whole pipelines of random methods, one task at a time. It is as hot as full
    load makes it, and downloads every data set, while the others behind its switch do too.
    """
    preset, rate = sim.Preset.default(), 0.0
    sources, branches = preset.sources.values(), (1 + testbed.workload.branches) / 2
    work_s = {False: 0.0, True: 0.0}  # of a mean pipeline, by whether it can use all cores
    for place, step in enumerate(preset.steps):
        count = branches if 0 < place < len(preset.steps) - 1 else 1
        for kind in step:
            mean_s = float(np.mean([source.costs[kind].work_s for source in sources]))
            work_s[kind in preset.parallel] += count * mean_s / len(step)
    data_mbit = float(np.mean([source.data_bytes for source in sources])) / BYTES_PER_MBIT
    for node in testbed.nodes:
        heat, other = node.heat, node.background.cpu_percent / 100
        hottest_c = testbed.ambient_c + heat.idle_rise_c + heat.die_rise_c + heat.board_rise_c
        speed = node.speed * node.clock_mhz / REFERENCE_MHZ
        speed *= float(np.interp(hottest_c, *np.transpose(node.throttling)))
        for drift in testbed.drifts:
            if drift.nodes is None or node.name in drift.nodes:
                speed *= min(drift.speed, 1)
        seconds = work_s[False] * max(1, 1 / node.cores + other) / speed
        seconds += work_s[True] * (1 + other) / node.cores / speed
        bandwidth = node.bandwidth_mbit
        if node.via:
            sharers = sum(each.via == node.via for each in testbed.nodes)
            bandwidth = min(bandwidth, testbed.uplinks()[node.via].bandwidth_mbit / sharers)
        down = node.failures.down_s / node.failures.up_s if node.failures else 0.0
        rate += 1 / ((seconds + data_mbit / bandwidth) * (1 + down))
    return rate


def _nodes(rng: Generator, count: int) -> list[dict[str, Any]]:
    """How unequal the nodes are, and how loaded, is itself drawn."""
    spread, coolings = rng.uniform(0, 0.6), rng.dirichlet(np.ones(len(COOLING)))
    cores = _pick(rng, [[4], [1, 2, 4, 4, 8]])
    memories = _pick(rng, [[920], [460, 920, 920, 1900, 3800]])
    most_cpu, most_memory = rng.uniform(0, 60), rng.uniform(0.2, 0.65)
    change_s = _log_uniform(rng, 5, 300)
    return [
        {
            "name": f"node-{number}",
            "board": _pick(rng, list(BOARDS)),
            "cooling": list(COOLING)[rng.choice(len(COOLING), p=coolings)],
            "speed": _rounded(np.clip(rng.lognormal(0, spread), 0.3, 4)),
            "cores": _pick(rng, cores),
            "memory_mib": (memory := _pick(rng, memories)),
            "background": {
                "cpu_percent": round(rng.uniform(0, most_cpu)),
                "memory_mib": round(memory * rng.uniform(0.1, most_memory)),
                "change_s": change_s,
            },
        }
        for number in range(1, count + 1)
    ]


def _connect(rng: Generator, nodes: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Give each node a cable or an access point, and return the access points."""
    wireless = _pick(rng, [0.0, rng.uniform(0.2, 1)])
    points = [
        {
            "name": f"wifi-{number + 1}",
            "bandwidth_mbit": _log_uniform(rng, 20, 300),
            "latency_ms": _log_uniform(rng, 1, 20),
        }
        for number in range(ceil(len(nodes) / 15))
    ]
    for node in nodes:
        if rng.random() < wireless:
            node |= {"via": _pick(rng, points)["name"], "bandwidth_mbit": _pick(rng, [10, 35, 100])}
        else:
            node["bandwidth_mbit"] = _pick(rng, [100, 300, 1000])
    return [point for point in points if any(node.get("via") == point["name"] for node in nodes)]


def _workload(rng: Generator, nodes: int) -> dict[str, Any]:
    branches = _pick(rng, [1, int(rng.integers(2, 6))])
    tasks = min(nodes * _log_uniform(rng, 1.5, 10), _MOST_TASKS)
    return {
        "pipelines": max(2, round(tasks / (3 + branches))),  # a mean pipeline has that many tasks
        "branches": branches,
        "warm_up_batches": 2,
        "selection": _pick(rng, ["random", "random", "random", "recommended"]),
        "copies": _pick(rng, [0, 1, 3, "all"]),
        "noise": _log_uniform(rng, 0.03, 0.5),
    }


def _drifts(rng: Generator, nodes: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    if rng.random() >= 0.4:
        return []
    speed = _rounded(_log_uniform(rng, 1.15, 2) ** _pick(rng, [-1, -1, 1]))
    names = [node["name"] for node in _some(rng, nodes)]
    return [{"speed": speed, "nodes": names if len(names) < len(nodes) else None}]


def _some(rng: Generator, items: Sequence[T]) -> list[T]:
    """All of them half of the time, and otherwise 20% to 60%."""
    count = _pick(rng, [len(items), ceil(len(items) * rng.uniform(0.2, 0.6))])
    return [items[index] for index in sorted(rng.permutation(len(items))[:count])]


def _pick(rng: Generator, choices: Sequence[T]) -> T:
    return choices[int(rng.integers(len(choices)))]


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return _rounded(low * (high / low) ** rng.random())


def _rounded(value: float) -> float:
    """To three digits, so that a testbed's file is easy to read."""
    return float(f"{value:.3g}")
