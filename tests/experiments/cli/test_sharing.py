"""`fogcast plan` on nodes that run several tasks at once."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import offload
from offload.forecast.demands import reserved_memory
from offload.formats import limits
from tests.offload.forecast import kit
from tests.offload.formats.test_psplib import PROJECT

pytestmark = pytest.mark.filterwarnings("ignore:the fit has not", "ignore:the log shows no task")

QUICK = ("--effort", 300)
TIMED = "task,seconds,cores,memory_gb\na,10,2,1\nb,10,2,1\nc,10,1,3\nd,10,3,2\n"


@pytest.fixture(scope="module")
def forecaster():
    """`sort` holds about 2 GB, and the others 100 MB. The log's `cores` speed a task up."""
    log, rng = kit.log(300, seed=0), np.random.default_rng(0)
    memory = np.where(log["kind"] == "sort", 2000, 100) * rng.lognormal(0, 0.3, len(log))
    cores = rng.choice([1, 2, 4], len(log))
    log = log.assign(cores=cores, seconds=log["seconds"] / cores, memory_bytes=1e6 * memory)
    return offload.Forecaster(draws=100).fit(log)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, forecaster):
    monkeypatch.chdir(tmp_path)
    forecaster.save("model")
    Path("timed.csv").write_text(TIMED)
    Path("tasks.csv").write_text(
        "task,kind,input_bytes,cores,memory\na,align,2e7,4,\nb,sort,2e7,1,\nc,sort,2e7,2,300MB\n"
    )


def test_a_plan_says_what_each_node_has_and_each_task_holds(fogcast):
    given = ("plan", "timed.csv", "--nodes", 1, "--cores", 4, "--memory", "5GB", *QUICK)
    result = json.loads(fogcast(*given, "--json").out)
    assert result["promised_s"] == 20
    assert result["capacities"] == {"cores": {"node-1": 4}, "memory_bytes": {"node-1": 5e9}}
    assert result["demands"]["cores"] == {"a": 2, "b": 2, "c": 1, "d": 3}
    said = fogcast(*given, "--out", "plan.csv", "--gantt", "plan.html")
    assert "node-1 (4 cores, 5 GB): " in said.out
    assert not said.err
    assert pd.read_csv("plan.csv")["start_s"].tolist() == [0, 0, 10, 10]
    assert all(f">{cell}<" in Path("plan.html").read_text() for cell in ("100%", "70%", "3 GB"))


def test_columns_of_cores_share_no_node_by_themselves(fogcast):
    Path("nodes.csv").write_text("node,cores\nfast,8\nmid,4\nslow,2\n")
    said = fogcast(
        "plan", "tasks.csv", "--model", "model", "--node-table", "nodes.csv", "--json", *QUICK
    )
    assert "capacities" not in json.loads(said.out)
    assert not said.err
    said = fogcast("plan", "timed.csv", "--nodes", 1, "--json", *QUICK)
    assert json.loads(said.out)["promised_s"] == 40
    assert "give --cores" in said.err


def test_the_command_and_the_library_give_one_plan(fogcast, forecaster):
    Path("nodes.csv").write_text("node,cores,memory\nfast,4,8GB\nslow,4,1GB\n")
    given = ("--model", "model", "--nodes", "fast,slow=2", "--cluster", "nodes.csv", *QUICK)
    said = json.loads(fogcast("plan", "tasks.csv", *given, "--json").out)
    capacities = {"cores": 4, "memory_bytes": [8e9, 1e9, 1e9]}
    for tasks in ("tasks.csv", pd.read_csv("tasks.csv")):
        result = offload.plan(tasks, forecaster, "fast,slow=2", capacities=capacities, effort=300)
        assert result.to_dict()["sequences"] == said["sequences"]
        assert result.promised_s == said["promised_s"]
    assert "would overwrite" in fogcast("plan", "tasks.csv", *given, "--out", "nodes.csv").err


def test_cores_stay_a_predictor_and_unstated_memory_is_reserved(forecaster):
    capacities = {"cores": 4, "memory_bytes": "slow=1GB,fast=8GB"}
    alone = offload.read_problem("tasks.csv", forecaster, "slow=2,fast")
    shared = offload.read_problem("tasks.csv", forecaster, "slow=2,fast", capacities=capacities)
    np.testing.assert_array_equal(shared.durations, alone.durations)
    assert shared.demands["cores"][:, 0].tolist() == [4, 1, 2]
    reserved = reserved_memory(forecaster, pd.read_csv("tasks.csv")[:2], ["slow", "fast"])
    wanted = [*np.ceil(reserved[:, [0, 0, 1]]), [3e8] * 3]
    np.testing.assert_allclose(shared.demands["memory_bytes"], wanted)
    assert shared.allowed[1].tolist() == [False, False, True]


def test_a_reservation_that_fits_nowhere_takes_the_largest_node_unless_the_median_fails(fogcast):
    given = ("plan", "tasks.csv", "--model", "model", "--nodes", "fast,slow", "--cores", 4, *QUICK)
    said = fogcast(*given, "--memory", "2.5GB,3GB", "--json")
    assert "task 'b' may need 3." in said.err
    assert "takes all 3 GB of a node" in said.err
    assert json.loads(said.out)["demands"]["memory_bytes"]["b"] == 3e9
    said = fogcast(*given, "--memory", "1GB")
    assert said.code == 2
    assert all(part in said.err for part in ("task 'b' fits on no node", "1 GB", "'memory_bytes'"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--memory", 8), "--memory: 8 has no unit"),
        (("--cores", "4,4,4"), "--cores has 3 amounts for 2 nodes"),
        (("--cores", "node-1=4"), "--cores says nothing of node 'node-2'"),
        (("--cores", 2), "task 'd' fits on no node"),
    ],
)
def test_an_error_names_the_flag(fogcast, flags, message):
    said = fogcast("plan", "timed.csv", "--nodes", 2, *flags)
    assert said.code == 2
    assert message in said.err


@pytest.mark.parametrize("flags", [(), ("--model", "model"), ("--nodes", 2)])
def test_a_multi_mode_project_is_refused_as_one(fogcast, flags):
    Path("project.sm").write_text(PROJECT.replace("2        1          1", "2 3 1"))
    said = fogcast("plan", "project.sm", *flags)
    assert said.code == 2
    assert "multi-mode (.mm)" in said.err


def test_contention_is_copied_with_its_node_and_counts_towards_the_limit(forecaster, monkeypatch):
    def scenarios(tasks, nodes, draws, **_):
        by_node = np.tile([0.1, 0.2], (draws, 1))
        pairs = np.repeat(by_node[:, None], len(tasks), axis=1)
        hazard = offload.Hazard(-pairs, None, by_node)
        return offload.Scenarios(10 * pairs, {"overheated": hazard}, contention=pairs)

    monkeypatch.setattr(forecaster, "scenarios", scenarios)
    given = {"nodes": "slow=2,fast", "capacities": {"cores": 4}, "draws": 10}
    problem = offload.read_problem("tasks.csv", forecaster, **given)
    assert problem.scenarios.contention[0, 0].tolist() == [0.1, 0.1, 0.2]
    assert problem.hazards["overheated"].contention[0].tolist() == [0.1, 0.1, 0.2]
    monkeypatch.setattr(limits, "DURATIONS", 100)
    with pytest.raises(offload.InputError, match="180 durations and slowdowns"):
        offload.read_problem("tasks.csv", forecaster, **given)
