"""The factorial's records as each node's series."""

import warnings

import numpy as np
import pandas as pd

import sim
from experiments.studies.case.series import FEWEST_ROWS, RESPONSES, Series
from offload import InputError
from offload.records import COMPLETED, PREVIOUS
from sim.comparison.factorial import REPLICATES, run_factorial
from sim.comparison.training import stream

TRAINING = 200


def simulate_series(
    testbed: sim.Testbed, seed: int, replicates: int = REPLICATES, training: int = TRAINING
) -> list[Series]:
    """From the very records that `fogcast run` writes with this seed, in the testbed's order."""
    records = run_factorial(testbed, stream(seed, "training"), replicates).records
    return from_records(records, [node.name for node in testbed.nodes], training)


def from_records(records: pd.DataFrame, nodes: list[str], training: int) -> list[Series]:
    """A node's first task in a run has nothing before it, and is left out."""
    records = records.sort_values(["run", "start_s"], kind="stable")
    previous = records.groupby(["run", "node"])[list(RESPONSES)].shift()
    known = previous.notna().all(axis=1) & records[list(PREVIOUS)].notna().all(axis=1)
    usable = known & (records["status"] == COMPLETED)
    kinds = pd.get_dummies(records["kind"])
    X = pd.concat([records[list(PREVIOUS)], kinds], axis=1)
    groups = np.repeat([0, 1], [len(PREVIOUS), kinds.shape[1]])
    series, short = [], []
    for node in nodes:
        rows = usable & (records["node"] == node)
        if rows.sum() < training + FEWEST_ROWS:
            short.append(f"{node} ({rows.sum()})")
            continue
        x, before, Y = (t[rows].to_numpy(float) for t in (X, previous, records[list(RESPONSES)]))
        run = pd.factorize(records["run"][rows])[0]
        series.append(Series(node, x, groups, before, Y, training, run))
    problem = f"too few samples to train on {training} and test on {FEWEST_ROWS}"
    if not series:
        raise InputError(f"every node has {problem}: {', '.join(short)}; raise --replicates")
    if short:
        warnings.warn(f"left out, with {problem}: {', '.join(short)}", stacklevel=2)
    return series
