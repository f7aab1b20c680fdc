"""`read_logs` on a long, clean log, beside `pandas.read_csv`."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from offload.formats.logs import read_logs


def generate(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "start_s": np.cumsum(rng.exponential(1, rows)).round(3),
            "node": rng.choice([f"node-{number}" for number in range(10)], rows),
            "kind": rng.choice([f"kind-{number}" for number in range(40)], rows),
            "input_bytes": rng.integers(10**9, size=rows),
            "seconds": rng.lognormal(3, 1, rows).round(4),
            "memory_bytes": rng.integers(10**9, size=rows),
            "status": rng.choice(["completed", "failed"], rows, p=[0.99, 0.01]),
        }
    )


def measure(rows: int, repeats: int, advance: Callable[[int], None]) -> dict[str, Any]:
    """CPU seconds. The two take turns, and the ratio is the median over the turns."""
    seconds = np.empty((repeats, 2))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        generate(rows).to_csv(path, index=False)
        for turn in seconds:
            for place, read in enumerate((read_logs, pd.read_csv)):
                began = time.process_time()
                read(path)
                turn[place] = time.process_time() - began
            advance(1)
    ours, theirs = np.median(seconds, axis=0)
    ratio = np.median(seconds[:, 0] / np.maximum(seconds[:, 1], 1e-9))
    return {"rows": rows, "read_logs_s": ours, "read_csv_s": theirs, "ratio": ratio}
