"""The rival with no model: its schedule, its medians and its guards."""

from math import log, nan

import pandas as pd
import pytest

import sim
from experiments.studies.testbeds.generator import draw_testbed
from offload import InputError
from offload.strategies import Guarded, Random, TimeBalanced
from offload.strategies.guarded import attempts
from offload.strategies.guarded.medians import RunningMedians
from tests.sim.kit import MBIT, by_task, cluster, run, tasks

IDLE_C = 25 + 19.9  # of a bare node
FAST_AND_SLOW = [{"speed": 1}, {"speed": 0.25}]


def history(*rows):
    usual = {"kind": "task", "node": "a", "seconds": 1.0, "overheated": 0, "memory_exceeded": 0}
    return pd.DataFrame([usual | row for row in rows])


def fast_and_slow(**on_a):
    return history(on_a, {"node": "b", "seconds": 4 * on_a.get("seconds", 1.0)})


def medians(*rows):
    made = RunningMedians()
    for attempt in next(attempts.runs(history(*rows))):
        made.learn(attempt)
    made.refresh()
    return made


def test_the_longest_chain_goes_first():
    graph = tasks([("x", "y"), ("y", "z")], p=1, q=1, r=1, x=1, y=1, z=1)
    outcome = run(cluster(2), graph, Guarded(history({}, {"node": "b"})))
    assert outcome.batches["makespan_s"].item() == pytest.approx(3)


@pytest.mark.parametrize(("download_s", "node"), [(2.5, "a"), (3.5, "b")])
def test_downloads_count(download_s, node):
    testbed = cluster(nodes=[{"bandwidth_mbit": 1}, {"bandwidth_mbit": 1000}])
    graph = tasks(x={"seconds": 1, "data_bytes": download_s * MBIT})
    assert run(testbed, graph, Guarded(fast_and_slow())).records["node"].item() == node


def test_it_fills_the_cores_of_a_shared_node():
    testbed = cluster(nodes=FAST_AND_SLOW, sharing=True, contention=0)
    outcome = run(testbed, tasks(**dict.fromkeys("pqrstuvw", 1)), Guarded(fast_and_slow()))
    assert outcome.batches["makespan_s"].item() == pytest.approx(2)


def test_medians_scale_by_size_as_each_kind_does_and_ignore_an_outlier():
    sizes = [1e3, 2e3, 4e3, 8e3, 16e3, 32e3]
    made = medians(
        *({"kind": "square", "input_bytes": x, "seconds": (x / 1e3) ** 2} for x in sizes),
        *({"kind": "flat", "input_bytes": x, "seconds": 5 if x != 4e3 else 500} for x in sizes),
        {"kind": "once", "input_bytes": 1e3, "seconds": 3},
    )
    seconds = [made.seconds(kind, log(1e4), ["a"])[0] for kind in ("square", "flat", "once")]
    assert seconds == pytest.approx([100, 5, 30])


def test_medians_fall_back_for_a_new_pair_kind_or_node():
    times = {("x", "a"): 1, ("x", "b"): 3, ("y", "a"): 2, ("y", "b"): 6, ("z", "a"): 4}
    made = medians(*({"kind": k, "node": n, "seconds": s} for (k, n), s in times.items()))
    assert made.seconds("z", 0, ["b"])[0] == pytest.approx(12, rel=0.01)
    assert made.seconds("new", 0, ["a"])[0] == pytest.approx(2, rel=0.01)
    assert 1 < made.seconds("x", 0, ["new"])[0] < 3


def test_medians_follow_a_node_that_slows_and_learn_contention():
    slowed = medians(*[{"kind": k} for k in "xy" * 15], *[{"kind": "x", "seconds": 2}] * 4)
    assert slowed.seconds("y", 0, ["a"])[0] == pytest.approx(2)
    crowded = medians(*({"co_runners": k, "seconds": 2 * (1 + 0.5 * k)} for k in range(4)))
    assert (crowded.contention("task"), crowded.seconds("task", 0, ["a"])[0]) == pytest.approx(
        (0.5, 2)
    )


@pytest.mark.parametrize(("start_c", "node"), [(IDLE_C - 1, "b"), (IDLE_C + 5, "a"), (nan, "a")])
def test_a_task_stays_off_a_node_hotter_than_an_overheated_start(start_c, node):
    known = fast_and_slow(overheated=1, node_temperature_c=start_c)
    assert run(cluster(2), tasks(x=1), Guarded(known)).records["node"].item() == node


def test_a_short_task_may_use_a_node_where_a_long_one_overheated():
    long = {"kind": "long", "seconds": 10, "overheated": 1, "node_temperature_c": IDLE_C - 1}
    known = history(long, {}, {"node": "b", "seconds": 4})
    graph = tasks(x=1, y={"seconds": 10, "kind": "long"})
    assert by_task(run(cluster(2), graph, Guarded(known)))["node"].to_dict() == {"x": "a", "y": "b"}


def test_it_waits_for_a_node_to_cool():
    cool = {"seconds": 4, "node_temperature_c": IDLE_C}
    known = history(cool, cool | {"overheated": 1, "node_temperature_c": IDLE_C + 4})
    graph = tasks(**{name: {"seconds": 4, "cores": 4} for name in "xyz"})
    records = run(cluster(), graph, Guarded(known)).records
    assert (records["node_temperature_c"] <= IDLE_C + 3).all()
    assert 12 < records["end_s"].max() < 12 + 2 * 15


@pytest.mark.parametrize(("coolest_c", "waited_s"), [(20, (30, 45)), (30, (0, 0))])
def test_it_stops_waiting_for_a_node_that_does_not_cool(coolest_c, waited_s):
    known = history({"node_temperature_c": coolest_c}, {"overheated": 1, "node_temperature_c": 30})
    start_s = run(cluster(), tasks(x=1), Guarded(known)).records["start_s"].item()
    assert waited_s[0] <= start_s <= waited_s[1]


def test_a_kind_stays_off_a_node_where_it_exceeded_memory_unless_none_is_left():
    known = fast_and_slow(memory_exceeded=1)
    nodes = by_task(run(cluster(2), tasks(x=1, y={"seconds": 1, "kind": "other"}), Guarded(known)))
    assert nodes["node"].to_dict() == {"x": "b", "y": "a"}
    assert len(run(cluster(1), tasks(x=1), Guarded(known)).records) == 1


def test_it_learns_how_many_tasks_a_shared_nodes_memory_takes():
    graph = tasks(**{name: {"seconds": 1, "memory_bytes": 200 * 2**20} for name in "pqrs"})
    testbed = cluster(sharing=True, contention=0, workload={"batches": 3})
    outcome = run(testbed, graph, Guarded())
    assert outcome.batches["memory_exceeded"].tolist() == [4, 0, 0]
    assert outcome.batches["makespan_s"].tolist() == pytest.approx([1, 2, 2])


def test_it_cuts_hazards_on_the_default_testbed_at_little_cost():
    hot = sim.Testbed.default().with_workload(batches=40)
    known = sim.simulate(hot, Random(), 2, signals=False).records
    testbed = sim.Testbed.default().with_workload(batches=12)
    ours, theirs = (
        sim.simulate(testbed, kind(known), 1, signals=False).batches
        for kind in (Guarded, TimeBalanced)
    )
    assert (ours["overheated"] > 0).sum() <= 2 < 10 <= (theirs["overheated"] > 0).sum()
    assert (ours["memory_exceeded"] > 0).sum() <= 2
    assert ours["makespan_s"].mean() < 1.1 * theirs["makespan_s"].mean()


@pytest.mark.parametrize("number", range(1, 9))
def test_it_ends_every_task_on_hot_and_failing_testbeds_with_no_history(number):
    drawn = draw_testbed(number, seed=2).with_workload(batches=3, pipelines=4)
    failing = [node.replace(failures={"up_s": 100, "down_s": 10}) for node in drawn.nodes[:5]]
    testbed = drawn.replace(nodes=failing, drifts=(), overheat_c=55, retries=1000)
    batches = sim.simulate(testbed, Guarded(), number, signals=False).batches
    assert len(batches) == 3 and not batches["abandoned"].any()


def test_more_tasks_than_a_schedule_takes_keep_every_node_busy():
    graph = tasks([(f"c{i}", f"c{i + 1}") for i in range(119)], **{f"c{i}": 1 for i in range(120)})
    graph.add_nodes_from(range(120), seconds=1)
    assert run(cluster(2), graph, Guarded()).batches["makespan_s"].item() == pytest.approx(120)


def test_a_history_needs_runtimes():
    with pytest.raises(InputError, match="needs a column 'seconds'"):
        Guarded(pd.DataFrame({"kind": ["x"], "node": ["a"]}))
