import json
from types import SimpleNamespace

import numpy as np
import pytest

from experiments.benchmarks.sampler import accuracy, cases, mixing
from experiments.studies.numerical.generator import Setting


def test_the_benchmark_runs_without_its_peer(fogcast, monkeypatch):
    monkeypatch.setattr(mixing, "has_peer", lambda: False)
    monkeypatch.setattr(cases, "BURN_IN", 100)
    monkeypatch.setattr(cases, "DRAWS", 300)
    result = fogcast("bench", "sampler", "--part", "mixing", "--json")
    rows = json.loads(result.out)["mixing"]
    assert [row["case"] for row in rows] == ["p = 20, bsmrmr", "p = 80, bsmrmr"]
    assert all(row["median_coef"] > row["worst_coef"] > 0 and row["loss"] < 0.2 for row in rows)
    assert "pip install numpyro" in result.err


def test_edges_and_counts_are_scored_against_the_truth():
    data = cases.dataset(Setting(), 0)
    draws = np.zeros((1, 3, 6, 6), dtype=bool)
    draws[0, :2, 0, [1, 2, 3]] = True  # two of the nine edges, and one of the six other pairs
    draws[0, 2, 0, 4] = True
    model = SimpleNamespace(
        posterior_=SimpleNamespace(edges=draws),
        precision_=data.precision + 0.5,
        predict=lambda _: data.true_means() * [1, 1, 1.1, 1.3, 1, 1],
        sample_predictive=lambda *_: data.Y_test[None] + [1, 1, 0, 1, 1, 1],
    )
    expected = {"found": 2 / 9, "false": 1 / 6, "loss_precision": 0.5}
    assert accuracy.edge_errors(data, model) == pytest.approx(expected)
    assert accuracy.edge_errors(cases.dataset(Setting(), 0, edges=False), model)["found"] is None
    assert accuracy.count_errors(data, model) == pytest.approx({"bias": 0.2, "coverage": 0.5})
