"""Strategies that start from one history read it once, and share nothing that they learn later."""

import pandas as pd
import pytest

from offload import InputError
from offload.strategies import Guarded, RoundRobin, TimeBalanced
from offload.strategies.past import Past
from tests.offload.strategies.test_heat import WORK, bed, chance
from tests.sim.kit import cluster, run, tasks

TESTBED = bed(6, {}, {"speed": 0.5})


@pytest.mark.parametrize("kind", [Guarded, TimeBalanced, chance])
def test_a_run_leaves_nothing_behind_for_the_next_from_the_same_history(kind):
    history = run(TESTBED.with_workload(batches=25), WORK, RoundRobin(), seed=1).records
    fresh = run(TESTBED, WORK, kind(history)).records
    run(bed(6, {"speed": 0.1}, {"speed": 3}, ambient_c=35), WORK, kind(history), seed=2)
    pd.testing.assert_frame_equal(run(TESTBED, WORK, kind(history.copy())).records, fresh)


def test_equal_columns_are_read_once_for_each_option():
    read = []

    def learn(history, scale):
        read.append(scale)
        return (history["seconds"] * scale).tolist()

    def learned(scale, **unused):
        history = pd.DataFrame({"seconds": [1.0, 2.0], **unused})
        return Past(history, ["seconds"], ["status"]).learned(learn, scale)

    learned(1).clear()
    assert (learned(1, other=0), learned(2), read) == ([1, 2], [2, 4], [1, 2])


@pytest.mark.parametrize("kind", [Guarded, TimeBalanced])
def test_a_history_counts_as_it_was_when_the_strategy_was_made(kind):
    history = pd.DataFrame({"kind": "task", "node": ["a", "b"], "seconds": [1.0, 5.0]})
    before = kind(history)
    history.loc[0, "seconds"] = 9.0
    nodes = [run(cluster(2), tasks(x=1), s).records["node"].item() for s in (before, kind(history))]
    assert nodes == ["a", "b"]
    with pytest.raises(InputError, match="needs a column 'seconds'"):
        kind(history[["kind", "node"]])
