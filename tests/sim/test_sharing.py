"""Several tasks at once on a node."""

import warnings
from math import inf

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from offload import Decision
from offload.strategies import Closest, Random, RoundRobin, TimeBalanced
from sim.spec.hardware import CONTENTION, MEAN_CONTENTION
from tests.sim.kit import Calls, Pinned, by_task, cluster, run, shared, tasks
from tests.sim.test_conservation import graphs, seeds

MIB = 2**20


def test_a_queue_starts_in_order_as_far_as_it_fits():
    graph = tasks(w=4, x={"seconds": 2, "cores": 2}, y={"seconds": 3, "cores": 2}, z=1)
    outcome = run(shared(), graph)
    records = by_task(outcome).sort_index()
    assert records["start_s"].tolist() == [0, 0, 2, 2]  # z would fit at once, but waits for y
    assert records["co_runners"].tolist() == [5 / 4, 1, 1, 2]
    assert outcome.batches["utilisation"][0] == pytest.approx(15 / 20)


def test_a_task_is_slowed_only_while_others_run():
    graph = tasks(x={"seconds": 10, "kind": "slow"}, y={"seconds": 2, "arrival_s": 1, "kind": "y"})
    records = by_task(run(shared(contention={"slow": 1, "y": 0.5}), graph))
    assert records["seconds"].to_dict() == pytest.approx({"y": 3, "x": 11.5})
    assert records["cpu_percent"].to_dict() == pytest.approx({"y": 50, "x": 25 + 25 * 3 / 11.5})
    assert records.loc["y", "node_cpu_percent"] == 0


def test_tasks_that_hold_less_than_they_use_share_the_cores():
    greedy = {"seconds": 1, "cores": 4, "demands": {"cores": 2}}
    assert run(shared(), tasks(x=greedy, y=greedy)).records["seconds"].tolist() == [2, 2]


def test_a_lone_task_runs_as_on_a_node_that_is_not_shared():
    busy = {"cpu_percent": 40, "memory_mib": 700, "change_s": 3}
    node = {"throttling": [[70, 1], [85, 0.5]], "cooling": "closed", "background": busy}
    testbed = cluster(2, node | {"failures": {"up_s": 200, "down_s": 9}}, retries=99, ambient_c=40)
    whole = {"seconds": 20, "cores": 4, "memory_bytes": 210 * MIB}
    graph = tasks(**{f"t{i}": whole for i in range(30)})
    one, many = (
        sim.simulate(testbed.replace(sharing=on), RoundRobin(), graph=graph) for on in (False, True)
    )
    assert set(one.records["status"]) == {"completed", "node_failed", "out_of_memory"}
    assert one.records["overheated"].any()
    pd.testing.assert_frame_equal(one.records, many.records.drop(columns="co_runners"))
    pd.testing.assert_frame_equal(one.batches, many.batches)


def test_four_tasks_heat_and_throttle_a_node_as_one_on_four_cores_does():
    node = {"throttling": [[70, 1], [85, 0.5]], "cooling": "closed"}
    # The instants at which the tasks that take no time start cut the others' stretches short.
    blips = {
        f"b{i}": {"seconds": 0, "arrival_s": 37 * i, "demands": {"cores": 0}} for i in range(9)
    }
    four = run(shared(1, node), tasks(w=900, x=900, y=900, z=900, **blips))
    one = run(cluster(1, node), tasks(w={"seconds": 900, "cores": 4}))
    assert one.records["seconds"][0] > 1000
    for name in ("seconds", "temperature_c", "cpu_percent"):
        assert by_task(four).loc["w", name] == pytest.approx(one.records[name][0])
    assert four.batches["energy_j"][0] == pytest.approx(one.batches["energy_j"][0])


def test_the_previous_statistics_cover_the_last_run_that_ended():
    graph = tasks([("x", "z")], x=40, y={"seconds": 99, "cores": 2, "arrival_s": 20}, z=1)
    records = by_task(sim.simulate(shared(), Pinned(), graph=graph))
    assert np.isnan(records.loc["y", "previous_cpu_mean"])
    quartiles = records.loc["z", ["previous_cpu_q25", "previous_cpu_mean", "previous_cpu_q75"]]
    assert quartiles.tolist() == pytest.approx([25, 50, 75], abs=1)


def test_tasks_that_overfill_memory_together_all_swap():
    large = {"seconds": 10, "memory_bytes": 625 * MIB}
    records = run(shared(1, {"memory_mib": 1000, "swap_mib": 500}), tasks(x=large, y=large)).records
    assert records["seconds"].tolist() == pytest.approx([30, 30])
    assert records["memory_bytes"].tolist() == [625 * MIB] * 2
    assert records["memory_exceeded"].all()


def test_the_largest_task_is_killed_and_then_gets_the_node_to_itself():
    sizes = {"x": 700, "y": 600}
    graph = tasks(**{n: {"seconds": 10, "memory_bytes": mib * MIB} for n, mib in sizes.items()})
    records = run(shared(retries=1), graph).records
    assert records[["task", "status"]].to_numpy().tolist() == [
        ["x", "out_of_memory"],
        ["y", "completed"],
        ["x", "completed"],
    ]
    assert records["seconds"][0] == 0.5
    assert records["co_runners"][2] == 0


def test_a_failure_ends_every_running_task():
    testbed = shared(1, {"failures": {"up_s": 5, "down_s": 1}}, retries=0)
    with pytest.warns(UserWarning, match="gave up on 3"):
        records = run(testbed, tasks(x=1e4, y=1e4, z=1e4)).records
    assert records["status"].tolist() == ["node_failed"] * 3
    assert records["end_s"].nunique() == 1
    assert records["co_runners"].tolist() == pytest.approx([2, 2, 2])


def test_a_strategy_sees_demands_and_never_the_true_memory():
    seen = {}

    def decide(view):
        node = view.nodes["a"]
        seen[view.now_s] = {t.id: (s, node.demands(t)) for t, s in node.running_tasks.items()}
        assert node.capacities == {"cores": 4, "memory_bytes": 920 * MIB}
        assert not view.nodes["b"].capacities
        reserved = {"y": {"memory_bytes": inf}} if view.ready else {}
        return Decision({task.id: "a" for task in view.ready}, demands=reserved)

    graph = tasks(x={"seconds": 3, "cores": 2, "memory_bytes": 1e8}, y=2, z=1)
    run(shared(nodes=[{}, {"sharing": False}]), graph, Calls(decide))
    assert seen[1] == {
        "x": (1, {"cores": 2, "memory_bytes": 0}),
        "y": (1, {"cores": 1, "memory_bytes": 920 * MIB}),
    }


@pytest.mark.parametrize(
    ("demands", "message"),
    [
        ([1], "demands that are not a mapping"),
        ({"w": {}}, "demands for 'w' without assigning it"),
        ({"x": 2}, "wrong demands for 'x': demands must map names to amounts"),
        ({"x": {"core": 2}}, "no node has the capacity 'core'; did you mean 'cores'"),
        ({"x": {"cores": np.nan}}, "'cores' must be a number, 0 or more, not nan"),
    ],
)
def test_wrong_demands_of_a_decision_are_named(demands, message):
    with pytest.raises(sim.StrategyError, match=message):
        run(shared(), tasks(x=1), Calls(lambda view: Decision({"x": "a"}, demands=demands)))


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"demands": {"memory": 1}}, "task 'x': no node has the capacity 'memory'"),
        ({"predictors": {"co_runners": 1}}, "task 'x': the predictor 'co_runners' is named like"),
    ],
)
def test_what_only_sharing_rules_out_is_refused_only_then(attributes, message):
    graph = tasks(x={"seconds": 1, **attributes})
    assert len(run(cluster(), graph).records) == 1
    with pytest.raises(ValueError, match=message):
        run(shared(), graph)


def test_strategies_meet_the_same_luck():
    """However the first tasks ran, a later one meets the same failures and background load."""
    node = {"failures": {"up_s": 15, "down_s": 2}, "background": {"cpu_percent": 50, "change_s": 2}}
    testbed = shared(1, node, retries=99, workload={"noise": 0.2})
    graph = tasks(**{f"t{i}": {"seconds": 2, "memory_bytes": 1e6} for i in range(12)})
    graph.add_node("late", seconds=1, memory_bytes=1e6, arrival_s=500)

    def hold(cores):
        return Calls(
            lambda view: Decision(
                {t.id: "a" for t in view.ready},
                demands={t.id: {"cores": cores} for t in view.ready},
            )
        )

    crowded, alone = (by_task(run(testbed, graph, hold(cores), 3)) for cores in (1, 4))
    assert crowded["co_runners"].max() > 2 > alone["co_runners"].max()
    assert crowded["memory_bytes"].to_dict() == alone["memory_bytes"].to_dict()
    for name in ("start_s", "seconds", "node_cpu_percent"):
        assert crowded.loc["late", name] == pytest.approx(alone.loc["late", name])


@st.composite
def demanding(draw):
    graph = draw(graphs(sizes=st.just(0), arrivals=st.sampled_from([0, 0, 1, 2.5])))
    for given_ in graph.nodes.values():
        given_["cores"] = draw(st.sampled_from([0.5, 1, 1, 2, 3, 9]))
        given_["demands"] = {"memory_bytes": draw(st.sampled_from([0, 300, 500, 5000])) * MIB}
    return graph


simple = st.sampled_from([Random, RoundRobin, Closest, TimeBalanced])
cores = st.lists(st.integers(1, 6), min_size=1, max_size=2)


@given(demanding(), cores, simple, st.floats(0, 1), seeds)
def test_work_and_energy_are_conserved(graph, cores, strategy, contention, seed):
    """A task that shares a node with k others gets 1 / (1 + k × contention) of its speed."""
    testbed = shared(nodes=[{"cores": count} for count in cores], contention=contention)
    outcome = run(testbed, graph, strategy(), seed)
    [batch], held_s = outcome.batches.itertuples(), 0
    for node in testbed.nodes:
        own = by_task(outcome).query("node == @node.name")
        times = np.unique(own[["start_s", "end_s"]])
        middle, lengths = (times[1:] + times[:-1]) / 2, np.diff(times)
        running = (own[["start_s"]].to_numpy() < middle) & (middle < own[["end_s"]].to_numpy())
        others = np.maximum(running.sum(axis=0) - 1, 0)
        for row, during in zip(own.itertuples(), running * lengths, strict=True):
            task = graph.nodes[row.Index]
            used = min(task["cores"], node.cores)
            work_s = used * during @ (1 / (1 + contention * others))
            assert work_s == pytest.approx(task["seconds"] * task["cores"], abs=1e-9)
            assert row.co_runners * row.seconds == pytest.approx(during @ others, abs=1e-9)
            held_s += row.seconds * used / node.cores
    node_s = len(cores) * batch.makespan_s
    assert batch.energy_j == pytest.approx(1.4 * node_s + 2.3 * held_s, abs=1e-9)
    assert not node_s or batch.utilisation * node_s == pytest.approx(held_s, abs=1e-9)


@given(demanding(), cores, simple, seeds)
def test_no_capacity_is_exceeded_and_no_task_lost(graph, cores, strategy, seed):
    node = {"failures": {"up_s": 8, "down_s": 3}, "background": {"cpu_percent": 40, "change_s": 1}}
    for task in graph:
        graph.nodes[task]["memory_bytes"] = 400 * MIB
    testbed = shared(node=node, nodes=[{"cores": count} for count in cores], contention=0.3)
    with warnings.catch_warnings(action="ignore"):
        outcome = run(testbed, graph, strategy(), seed)
    done = outcome.records.query("status == 'completed'")["task"]
    assert done.is_unique
    assert len(done) + outcome.batches["abandoned"][0] == len(graph)
    for node in testbed.nodes:
        own = outcome.records.query("node == @node.name")
        for start_s in own["start_s"] + 1e-9:
            running = own["task"][(own["start_s"] < start_s) & (start_s < own["end_s"])]
            wanted = [graph.nodes[task] for task in running]
            if len(wanted) > 1:
                assert sum(min(task["cores"], node.cores) for task in wanted) <= node.cores
                memory = (min(task["demands"]["memory_bytes"], 920 * MIB) for task in wanted)
                assert sum(memory) <= 920 * MIB


def test_the_built_in_contention_is_that_measured_on_arm_boards(data_dir):
    pairs = pd.read_csv(data_dir / "corunners" / "pitot_pairs.csv")
    pairs = pairs[pairs["uarch"].str.startswith("cortex")]
    measured = np.sort(pairs["time_shared"] / pairs["time_alone"] - 1)
    preset = sim.Preset.default()
    kinds = sorted(
        {kind for step in preset.steps for kind in step} - set(preset.parallel),
        key=lambda kind: sum(source.costs[kind].memory_bytes for source in preset.sources.values()),
    )
    slices = [max(0, part.mean()) for part in np.array_split(measured, len(kinds))]
    assert dict(zip(kinds, slices, strict=True)) == pytest.approx(CONTENTION, abs=0.005)
    assert measured.mean() == pytest.approx(MEAN_CONTENTION, abs=0.005)


def test_one_neighbours_slowdown_on_a_pi_4_predicts_that_of_two_and_three(data_dir):
    table = pd.read_csv(data_dir / "corunners" / "pi4_disparity.csv")
    measured = table.query("offset == 0 and co_runners > 0")["slowdown"].to_numpy().reshape(-1, 3)

    def simulated(contention, count):
        graph = tasks(**{f"t{i}": 1 for i in range(count)})
        return run(shared(contention=contention), graph).records["seconds"][0]

    ours = [[simulated(one - 1, count) for count in (3, 4)] for one in measured[:, 0]]
    errors, compound = (np.log(m / measured[:, 1:]) for m in (ours, measured[:, :1] ** [2, 3]))
    standard_errors = errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
    assert (abs(errors.mean(axis=0)) < 2 * standard_errors).all()
    assert (errors**2).mean() < 0.5 * (compound**2).mean()


def test_a_training_history_shows_every_number_of_co_runners():
    history = sim.training_history(sim.Testbed.default().replace(sharing=True))
    assert (history["co_runners"].round().value_counts().reindex(range(4)) > 50).all()
