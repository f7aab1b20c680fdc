"""What sweeps cost, how that grows, and what compiling costs."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace

import numpy as np

from experiments.benchmarks.sampler.cases import BURN_IN, DRAWS, SIZES, Rows, dataset, timed_fit
from experiments.studies.numerical.generator import Dataset, Setting

_REPEATS = 5
_FIRST_FIT = """
import time
from experiments.benchmarks.sampler.cases import warm_up
began = time.process_time()
warm_up()
print(time.process_time() - began)
"""


def _normals_s(each: int, sweeps: int) -> float:
    """NumPy at its best: into a buffer that is reused and stays in the cache."""
    rng, buffer = np.random.default_rng(0), np.empty(10 * each)
    began = time.process_time()
    for _ in range(sweeps // 10):
        rng.standard_normal(out=buffer)
    return time.process_time() - began


def sweeps(seed: int) -> Rows:
    """Medians over several data sets, with the two timings taking turns."""
    for name, setting in SIZES.items():
        pairs = []
        for number in range(_REPEATS):
            data = dataset(setting, seed, number)
            (q, p), n = data.coef.shape, len(data.X)
            pairs.append((timed_fit(data, seed)[1], _normals_s((n + p) * q, BURN_IN + DRAWS)))
        ours, numpy = np.array(pairs).T
        yield {
            "case": name,
            "fit_s": np.median(ours),
            "normals_s": np.median(numpy),
            "ratio": np.median(ours / numpy),
            "worst_ratio": np.max(ours / numpy),
        }


def _widened(data: Dataset, predictors: int, seed: int) -> Dataset:
    """The same data with idle predictors added, in groups of ten."""
    extra = predictors - data.X.shape[1]
    idle = np.random.default_rng(seed).standard_normal((len(data.X), extra))
    groups = np.append(data.groups, data.groups.max() + 1 + np.arange(extra) // 10)
    return replace(data, X=np.column_stack([data.X, idle]), groups=groups)


def growth(seed: int) -> Rows:
    """400 sweeps with six responses. Memory is the peak of what the fit allocates."""
    for n, p in ((1000, 20), (10_000, 20), (100_000, 20), (1000, 500)):
        data = _widened(dataset(Setting(rows=n), seed), p, seed)
        seconds = timed_fit(data, seed, burn_in=100, draws=300)[1]
        tracemalloc.start()
        try:
            timed_fit(data, seed, burn_in=0, draws=300 if n <= 1000 else 20)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        yield {
            "case": f"n = {n:,}, p = {p}",
            "fit_s": seconds,
            "microseconds_per_row_and_sweep": 1e6 * seconds / (400 * n),
            "peak_mb": peak / 1e6,
        }


def compilation(seed: int) -> Rows:
    """A small fit in a new process with an empty cache, and then in another with that cache."""
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first time", "cached"):
            done = subprocess.run(
                [sys.executable, "-c", _FIRST_FIT],
                env={**os.environ, "NUMBA_CACHE_DIR": cache},
                capture_output=True,
                check=True,
                text=True,
            )
            yield {"case": name, "fit_s": float(done.stdout), "says_so": "Compiling" in done.stderr}
