"""Timing and scoring the real pipelines, to make the workload preset that `sim` reads."""

import itertools
import statistics
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from experiments.pipelines import process
from experiments.pipelines.methods import STEPS, Method, score
from experiments.pipelines.recommender import complete
from sim import Preset

PIPELINES = tuple(itertools.product(*STEPS))
# The share of each source's pipelines whose score the recommender gets to see.
TRIED_SHARE = 0.3
RECOMMENDED = 20


class _Bench:
    """Runs pipelines on one source's data, each shared beginning once, and keeps their costs."""

    def __init__(self, data: process.Parts) -> None:
        self.outputs: dict[tuple[str, ...], process.Parts] = {(): data}
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self.sizes: dict[str, dict[str, int]] = {}

    def run(self, kinds: tuple[str, ...]) -> process.Parts:
        if kinds not in self.outputs:
            kind, method = kinds[-1], STEPS[len(kinds) - 1][kinds[-1]]
            given = self.run(kinds[:-1])
            if kind not in self.sizes:
                self.sizes[kind] = _sizes(method, given)
            # A first step is run once for all pipelines, so its timing needs repeats of its own.
            for _ in range(5 if len(kinds) == 1 else 1):
                began, began_wall = time.process_time(), time.perf_counter()
                self.outputs[kinds] = method.run(given)
                # On some systems the CPU's clock moves in steps longer than a quick method.
                seconds = time.process_time() - began or time.perf_counter() - began_wall
                self.seconds[kind].append(seconds)
        return self.outputs[kinds]

    def costs(self, pi_factor: float) -> dict[str, dict[str, float]]:
        return {
            kind: {"work_s": float(f"{statistics.median(times) * pi_factor:.3g}")}
            | self.sizes[kind]
            for kind, times in sorted(self.seconds.items())
        }


def _sizes(method: Method, given: process.Parts) -> dict[str, int]:
    """Measured in a run of its own, because tracing slows a method down."""
    method.run(given)  # Imports and caches filled by a first call are not the task's memory.
    tracemalloc.start()
    try:
        output = method.run(given)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    return {"memory_bytes": peak + given.nbytes, "output_bytes": output.nbytes}


def _tried(share: float, rng: np.random.Generator) -> list[int]:
    """A random share of the pipelines, extended until every method is in one of them."""
    order = rng.permutation(len(PIPELINES)).tolist()
    chosen = order[: round(share * len(order))]
    for kind in itertools.chain(*STEPS):
        if not any(kind in PIPELINES[index] for index in chosen):
            chosen.append(next(index for index in order if kind in PIPELINES[index]))
    return sorted(chosen)


def measure(
    pi_factor: float,
    seed: int,
    parts: Mapping[str, int] = process.PARTS,
    share: float = TRIED_SHARE,
    advance: Callable[[int], None] = lambda sources: None,
) -> Preset:
    """Run a share of the pipelines on each source, on one thread, and scale their CPU times."""
    rng = np.random.default_rng(seed)
    scores = np.full((len(parts), len(PIPELINES)), np.nan)
    sources: dict[str, dict[str, Any]] = {}
    for row, (name, count) in enumerate(parts.items()):
        data = process.generate(count, rng)
        bench = _Bench(data)
        with threadpool_limits(1):
            for index in _tried(share, rng):
                # A failed model may score far below zero, which would rule the completion.
                scores[row, index] = max(0.0, score(bench.run(PIPELINES[index])))
        sources[name] = {"data_bytes": data.nbytes, "costs": bench.costs(pi_factor)}
        advance(1)
    for source, ranked in zip(sources.values(), np.argsort(-complete(scores)), strict=True):
        source["recommended"] = [PIPELINES[index] for index in ranked[:RECOMMENDED]]
    return Preset.model_validate(
        {
            "pi_factor": pi_factor,
            "steps": [list(step) for step in STEPS],
            "parallel": [kind for step in STEPS for kind in step if step[kind].parallel],
            "sources": sources,
        }
    )
