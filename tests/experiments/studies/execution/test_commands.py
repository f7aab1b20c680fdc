"""The study and the bench of real commands."""

import json

import networkx as nx
import pandas as pd
import pytest

from experiments.studies.execution import commands, queues


def test_a_small_study(fogcast, tmp_path, monkeypatch):
    monkeypatch.setattr(commands, "_SLOWDOWNS", (1.0, 2.0))
    sizes = ["--runs", 4, "--files", 2, "--scale", 0.05, "--load", 1]
    ran = fogcast("study", "commands", *sizes, "--out", tmp_path, "--json")
    assert (ran.code, len(json.loads(ran.out)["differences"])) == (0, 9)
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert runs["loaded"].tolist() == [0, 0, 1, 1]
    assert runs["promised_s"].notna().tolist() == [False, True, True, True]
    assert (runs[[*commands.OURS, *commands.OTHERS]] > 0).all(axis=None)


def test_promises_by_stretch():
    runs = pd.DataFrame({"run": range(1, 61), "promised_s": [None, *[12.0] * 59], "makespan_s": 10})
    runs["loaded"] = runs["run"] > 30
    runs.loc[runs["run"] == 31, "makespan_s"] = 20
    table = commands.promises(runs)
    assert table["first"].tolist() == [2, 20, 31, 36, 20, 2]
    assert table["missed"].tolist() == [0, 0, 1, 0, 1, 1]
    assert table["ratio"].tolist() == pytest.approx([1.2] * 6)


def test_the_queue_takes_the_first_task_that_is_ready(tmp_path):
    graph = nx.DiGraph([("b", "a")])
    for task in "abc":
        graph.add_node(task, command=f"printf {task} >> '{tmp_path}/order'")
    queues.first_free(graph, "abc", [1])
    assert (tmp_path / "order").read_text() == "bac"


def test_the_bench(fogcast):
    ran = fogcast("bench", "commands", "--tasks", 4, "--runs", 1, "--json")
    [row] = json.loads(ran.out)["sizes"]
    assert row["whole_call_ms"] > row["makespan_ms"] + row["planning_ms"] > 0
