"""`sim.compare`, and its agreement with the command."""

import pandas as pd
import pytest

import offload
import sim
from offload.strategies import RoundRobin, TimeBalanced
from sim.comparison import training

TESTBED = sim.Testbed.default()


def test_it_gives_the_commands_tables(fogcast, tmp_path):
    names = ["time-balanced", "closest"]
    fogcast("compare", "--strategy", *names, "--replications", 3, "--jobs", 1, "--out", tmp_path)
    comparison = sim.compare(TESTBED, names, replications=3, jobs=1)
    files = {"batches": "comparison", "summary": "summary", "differences": "differences"}
    for table, file in files.items():
        pd.testing.assert_frame_equal(
            getattr(comparison, table), pd.read_csv(tmp_path / f"{file}.csv")
        )


def test_each_form_of_a_strategy_meets_the_same_batches_on_other_processes(tmp_path):
    class Local(RoundRobin):
        pass

    (tmp_path / "mine.py").write_text(
        "from offload.strategies import RoundRobin\nclass Mine(RoundRobin): pass\n"
    )
    strategies = {"class": Local, "function": lambda: Local(), "instance": Local()}
    strategies["file"] = f"{tmp_path}/mine.py:Mine"
    batches = sim.compare(TESTBED, strategies, replications=2, jobs=2).batches
    assert batches.groupby("replication")["makespan_s"].nunique().tolist() == [1, 1]
    assert batches["makespan_s"].nunique() == 2


def test_a_strategy_is_given_the_training_history():
    seen = []

    def learner(history):
        seen.append(history)
        return TimeBalanced(history)

    summary = sim.compare(TESTBED, [learner], replications=1, seed=3, jobs=1).summary
    assert summary["strategy"].tolist() == ["learner"]
    assert seen[0].equals(sim.training_history(TESTBED, seed=3))


def test_a_strategy_that_fails_is_named_and_the_others_go_on():
    class Idle:
        def decide(self, view):
            return offload.Decision()

    with pytest.warns(UserWarning, match="Idle on default failed in 2"):
        comparison = sim.compare(TESTBED, [Idle, "random"], replications=2, jobs=1)
    assert comparison.summary["strategy"].tolist() == ["random"]
    with pytest.raises(offload.InputError, match="without a node"):
        sim.compare(TESTBED, [Idle], replications=1, jobs=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("testbed.toml", ["random"]), "Testbed.load"),
        ((TESTBED, "random"), "must be a list"),
        ((TESTBED, [RoundRobin, RoundRobin()]), "different names"),
        ((TESTBED, [3]), "no strategy"),
        ((TESTBED, ["random"], 0), "replications"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(offload.InputError, match=message):
        sim.compare(*arguments)


@pytest.mark.parametrize(("own", "replayed"), [(False, False), (True, True)])
def test_the_log_is_replayed_only_for_a_strategy_that_may_read_that(monkeypatch, own, replayed):
    def mine(forecaster):
        return TimeBalanced()

    monkeypatch.setattr(training, "training_history", lambda *_: "history")
    monkeypatch.setattr(training, "fit_forecaster", lambda *_, replay: replay)
    recipes = iter(["chance", TimeBalanced, *[mine] * own])
    assert training.Training().supply(sim.Testbed.default(), recipes).forecaster is replayed
