"""Pipelines that arrive over time, and scenarios that serve several plans."""

import numpy as np
import pytest

from offload import Decision, Hazard, Scenarios
from offload.strategies.drawn import Drawn
from tests.offload.strategies.test_planning import Belief, Sharing, chance, equal, sized
from tests.sim.kit import Calls, cluster, run


def arriving(graph, **arrivals_s):
    for task, arrival_s in arrivals_s.items():
        graph.nodes[task]["arrival_s"] = arrival_s
    return graph


def test_a_short_pipeline_does_not_overtake_one_that_has_been_promised():
    graph = arriving(sized([("a1", "a2")], a1=2, a2=10, b=1), b=1.0)
    table = run(cluster(), graph, chance(Belief())).pipelines
    assert table["latency_s"].tolist() == pytest.approx([12, 12])
    assert table["promised_s"].tolist() == pytest.approx([12, 12], rel=0.03)
    assert (table["latency_s"] < table["promised_s"]).all()


def test_a_short_pipeline_overtakes_one_that_has_time_to_spare():
    graph = arriving(sized([("a1", "a2")], a1=(8, 2), a2=10, b=1), b=2.0)
    table = run(cluster(), graph, chance(Belief())).pipelines
    assert table["latency_s"].tolist() == pytest.approx([13, 1])


def test_a_batch_runs_its_short_pipelines_first_and_promises_each():
    table = run(cluster(), sized(p=3, q=1, r=2), chance(Belief())).pipelines
    assert sorted(table["latency_s"]) == pytest.approx([1, 3, 6])
    assert table["promised_s"].tolist() == pytest.approx(table["latency_s"].tolist(), rel=0.03)


def test_a_streams_promises_are_missed_at_about_the_risk():
    count, risk = 120, 0.2
    graph = sized([(f"a{i}", f"b{i}") for i in range(count)], **_pairs(count))
    graph = arriving(graph, **{f"{s}{i}": 1.6 * i for i in range(count) for s in "ab"})
    strategy = chance(Belief(spread=0.2), risk=risk, effort=400)
    table = run(cluster(2, workload={"noise": 0.2}), graph, strategy).pipelines
    assert table["promised_s"].count() == count
    missed = (table["latency_s"] > table["promised_s"]).mean()
    assert abs(missed - risk) < 3 * np.sqrt(risk * (1 - risk) / count)


def _pairs(count):
    return {f"{step}{i}": 1 + i % 3 / 4 for i in range(count) for step in "ab"}


@pytest.mark.parametrize(("draws", "promises"), [(1000, 3), (100, 0)])
def test_a_small_risk_gets_promises_if_there_are_draws_for_it(draws, promises):
    graph = arriving(sized(a=5, b=1, c=1), b=1.0, c=1.5)
    outcome = run(cluster(2), graph, chance(Belief(), risk=0.005, draws=draws))
    assert outcome.pipelines["promised_s"].count() == promises


def test_every_batch_of_the_same_tasks_is_promised():
    outcome = run(cluster(2, workload={"batches": 3}), equal(2), chance(Belief()))
    assert outcome.pipelines["promised_s"].count() == 6


def test_a_replan_draws_nothing():
    belief = Belief()
    outcome = run(cluster(nodes=[{"speed": 0.1}, {}]), equal(12), chance(belief))
    assert (outcome.records["node"] == "b").sum() > 6
    assert belief.asked == 1


def test_kept_scenarios_count_the_work_done_since():
    drawn, rests, reserved, slopes = Drawn(), [], [], np.full((4, 2), 0.1)
    hazards = {"overheated": Hazard(np.zeros((4, 3, 2)), 10 * slopes)}

    def decide(view):
        if view.now_s:
            assert drawn.covers(view)
            rests.append(drawn.rest(view, 2))
            reserved.append(drawn.reserved(view).tolist())
            return Decision()
        assert not drawn.covers(view)
        drawn.keep(
            view, Scenarios(np.full((4, 3, 2), 2.0), hazards, slopes), np.arange(6).reshape(3, 2)
        )
        return Decision(dict.fromkeys(view.tasks, "a"))

    run(cluster(2), equal(3), Calls(decide))
    np.testing.assert_allclose(rests[0].durations, np.broadcast_to([2.4, 2], (2, 2, 2)))
    np.testing.assert_allclose(rests[1].hazards["overheated"].margins, [[[4, 0]]] * 2)
    assert reserved[:2] == [[[2, 3], [4, 5]], [[4, 5]]]


def test_a_task_is_not_planned_on_a_node_that_is_too_small_for_it():
    graph = equal(2)
    for task in graph:
        graph.nodes[task]["demands"] = {"cores": 4}
    testbed = cluster(nodes=[{"cores": 2}, {"cores": 4}], sharing=True, contention=0)
    assert set(run(testbed, graph, chance(Sharing())).records["node"]) == {"b"}
