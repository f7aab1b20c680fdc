"""Nodes whose speed changes, pipelines that fork, and testbeds written to files."""

import numpy as np
import pytest

import sim
from offload.strategies import RoundRobin
from sim.comparison.testbeds import describe
from sim.spec.workload import batches
from tests.sim.kit import Pinned, cluster, run, tasks
from tests.sim.test_testbed import NODE, SAMPLES, load


@pytest.mark.parametrize("sharing", [False, True])
def test_drifts_change_the_named_nodes_from_their_batch_on(sharing):
    drifts = [{"speed": 0.5, "batch": 2, "nodes": ["a", "a"]}, {"speed": 4, "batch": 4}]
    workload = {"batches": 4, "warm_up_batches": 2}
    testbed = cluster(2, workload=workload, drifts=drifts, sharing=sharing)
    records = run(testbed, tasks(x=4, y=4), Pinned(y="b")).records
    seconds = records.groupby("node")["seconds"].agg(list)
    assert seconds["a"] == pytest.approx([4, 8, 8, 2])
    assert seconds["b"] == pytest.approx([4, 4, 4, 1])


def test_a_drift_at_the_start_comes_after_the_warm_up_and_the_history(tmp_path):
    (tmp_path / "tasks.csv").write_text("task,seconds\nx,4\n")
    workload = {"warm_up_batches": 2, "tasks": tmp_path / "tasks.csv"}
    testbed = cluster(workload=workload, drifts=[{"speed": 0.5}])
    [record] = sim.simulate(testbed, RoundRobin()).records.to_dict("records")
    assert (record["start_s"], record["seconds"]) == pytest.approx((8, 8))
    assert sim.training_history(testbed)["seconds"].to_numpy() == pytest.approx(4)


def test_the_factorial_history_is_from_before_a_drift():
    plain = sim.training_history(cluster(2))
    assert sim.training_history(cluster(2, drifts=[{"speed": 0.5}])).equals(plain)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[drifts]]\nspeed = 2\nnodes = ["aa"]\n', "drifts: there is no node 'aa'; .*'a'"),
        ("[[drifts]]\nspeed = 2\nnodes = []\n", r"drifts\[1\].nodes"),
        ("[[drifts]]\nspeed = 0\n", r"drifts\[1\].speed: should be greater"),
        ("[[drifts]]\nbatch = 2\n", "speed: this key is required"),
        ("[workload]\nbranches = 0\n", "branches: should be greater"),
    ],
)
def test_wrong_settings_are_named(tmp_path, text, message):
    with pytest.raises(sim.TestbedError, match=message):
        load(tmp_path, text + NODE)


@pytest.mark.parametrize("selection", ["random", "recommended"])
def test_branches_fork_after_the_first_step_and_join_at_the_last(selection):
    workload = sim.Workload(pipelines=60, branches=3, noise=0, selection=selection)
    batch, pipelines = next(batches(workload, ["a"], np.random.SeedSequence(0), None)), {}
    for work in batch.work:
        pipelines.setdefault(work.task.pipeline, []).append(work.task)
    assert {len(each) for each in pipelines.values()} == {4, 6, 8}
    for first, *middle, last in pipelines.values():
        count = len(middle) // 2
        assert [list(task.after) for task in middle[:count]] == [[first.id]] * count
        assert [list(task.after) for task in middle[count:]] == [[t.id] for t in middle[:count]]
        assert list(last.after) == [task.id for task in middle[count:]]
        [source] = first.data
        measured = sim.Preset.default().sources[source].costs["pca"].output_bytes
        assert last.predictors["input_bytes"] == pytest.approx(measured)


def test_a_preset_of_two_steps_cannot_fork():
    testbed = sim.Testbed.load(SAMPLES / "testbed-v1.toml").with_workload(branches=2)
    with pytest.raises(sim.TestbedError, match="needs three steps"):
        sim.simulate(testbed, RoundRobin())


def test_checkpoints_know_the_settings_only_while_they_are_on():
    plain = describe(cluster())["settings"]
    assert "drifts" not in plain and "branches" not in plain["workload"]
    changed = describe(cluster(workload={"branches": 2}, drifts=[{"speed": 2}]))["settings"]
    assert (changed["drifts"][0]["speed"], changed["workload"]["branches"]) == (2, 2)


def test_a_saved_testbed_loads_equal(tmp_path):
    odd = cluster(
        nodes=[{"name": 'é "\\\n\x7f🙂', "sharing": False}],
        contention={"a kind": 0.5},
        drifts=[{"speed": 2}],
    )
    for testbed in (sim.Testbed.default(), sim.Testbed.load(SAMPLES / "testbed-v1.toml"), odd):
        testbed.save(tmp_path / "saved.toml", "two\nlines")
        assert sim.Testbed.load(tmp_path / "saved.toml").model_dump() == testbed.model_dump()
