"""`Chance` holds tasks back for heat. Runtimes are a stand-in's, and the heat is simulated."""

import numpy as np
import pandas as pd
import pytest

from offload import Decision
from offload.strategies import Chance, Gated, RoundRobin
from offload.strategies.heat.model import State
from offload.strategies.heat.records import HeatRecords
from sim import StrategyError
from tests.offload.strategies.test_planning import Sharing
from tests.sim.kit import Calls, cluster, run, tasks

HEAT = {"idle_rise_c": 20, "die_rise_c": 10, "die_s": 4.5, "board_rise_c": 30, "board_s": 100}
COOL = HEAT | {"board_rise_c": 1}


def bed(batches, *nodes, **settings):
    """A node idles at 45 °C. At full load it would reach 85 °C, and overheats at 75 °C."""
    nodes = [{"heat": HEAT, **own} for own in nodes or [{}]]
    settings = {"ambient_c": 25, "overheat_c": 75, **settings}
    return cluster(nodes=nodes, workload={"batches": batches, "noise": 0.02}, **settings)


def work(*seconds, **more):
    """The first task uses one core, and the others all four."""
    cores = [1] + [4] * (len(seconds) - 1)
    return tasks(
        **{
            f"t{i}": {"seconds": s, "cores": c, "kind": f"k{c}", "predictors": {"size": s}} | more
            for i, (s, c) in enumerate(zip(seconds, cores, strict=True))
        }
    )


WORK = work(1, 0.3, 1, 2, 3, 3, 4)


def history(testbed, batches=25):
    return run(testbed.with_workload(batches=batches), WORK, RoundRobin(), seed=1).records


def chance(records, kind=Chance, **options):
    belief = Sharing()
    belief.records, belief.spread = records, 0.02
    return kind(belief, **{"draws": 200, "effort": 200, **options})


def hot_batches(outcome):
    return int((outcome.batches["overheated"] > 0).sum())


def test_the_model_finds_the_constants_that_made_the_heat():
    records = HeatRecords(history(bed(1)), learns=True)
    model = records.model("a")
    assert (model.chip_s, model.exponent) == (4.5, 1.0)
    assert (records.share("k1", "a"), records.share("k4", "a")) == (0.25, 1.0)
    assert 74 < records.limit_c <= 75
    rise_c = 10 * (1 - np.exp(-5 / 4.5)) + 30 * (1 - np.exp(-5 / 100))
    assert model.after(State(45.0, 0.0, 0.0), 1.0, 5.0).temperature_c == pytest.approx(
        45 + rise_c, abs=0.3
    )


def test_runs_are_told_apart_by_their_clocks_if_they_have_no_number():
    twice = pd.concat([history(bed(1), 8)] * 2, ignore_index=True)
    assert HeatRecords(twice, learns=True).model("a").error_c < 0.05


@pytest.mark.parametrize("kind", [Chance, Gated])
@pytest.mark.parametrize("sharing", [False, True])
def test_it_waits_for_a_node_to_cool_and_little_longer_than_it_must(kind, sharing):
    testbed = bed(30, sharing=sharing, contention=0)
    records = history(testbed)
    careless = run(testbed, WORK, chance(records, kind, hazard_risks={"overheated": 0.9}))
    careful = run(testbed, WORK, chance(records, kind))
    assert hot_batches(careless) > 15
    assert hot_batches(careful) == 0
    # A steady load of 75% would just reach the limit, and bursts need some more room.
    least_s = (0.25 + 13.3) / 0.75
    assert least_s < careful.batches["makespan_s"][-10:].mean() < 1.35 * least_s


def test_the_promise_allows_for_the_waits():
    testbed = bed(30)
    late = run(testbed, WORK, chance(history(testbed))).batches[-10:]
    assert late["promised_s"].mean() == pytest.approx(late["makespan_s"].mean(), rel=0.3)
    assert late["promised_s"].min() > 1.2 * 14.3


def test_a_pipelines_promise_allows_for_a_wait_too_short_for_a_replan():
    records = history(bed(1))
    careful, careless = (
        run(bed(1), WORK, chance(records, hazard_risks={"overheated": risk})).pipelines
        for risk in (0.05, 0.9)
    )
    first_s = careful["promised_s"].min() - careless["promised_s"].min()
    assert first_s == pytest.approx(0.05 * 14.3, rel=0.1)


@pytest.mark.parametrize(("learn_every", "protected"), [(None, True), (0, False)])
def test_a_limit_that_training_never_met_is_learned_from_its_first_case(learn_every, protected):
    testbed = bed(30)
    records = history(testbed, 4)
    assert not records["overheated"].any()
    hot = hot_batches(run(testbed, WORK, chance(records, learn_every=learn_every)))
    assert 1 <= hot <= 2 if protected else hot > 15


def test_a_limit_that_waiting_cannot_keep_is_said_and_soon_costs_no_time():
    outcome = run(bed(8, ambient_c=54), WORK, chance(history(bed(1))))
    assert outcome.notes["note"].str.contains("no task waits").any()
    assert outcome.batches["makespan_s"][3:].max() == pytest.approx(14.3, rel=0.05)


def test_a_task_whose_only_large_node_is_too_hot_still_runs():
    small = {"heat": COOL, "memory_mib": 300}
    testbed = bed(3, {}, small, sharing=True, ambient_c=54)
    graph = work(1, 5, demands={"memory_bytes": 5e8})
    outcome = run(testbed, graph, chance(history(bed(1, {}, small), 50)))
    assert outcome.records["node"].tolist() == ["a"] * 6


def test_held_tasks_end_although_nodes_fail():
    failing = {"failures": {"up_s": 40, "down_s": 5}}
    testbed = bed(25, failing, failing, ambient_c=35, retries=99)
    outcome = run(testbed, WORK, chance(history(testbed, 40)))
    assert (outcome.records["status"] == "completed").sum() == 25 * 7
    assert hot_batches(outcome) <= 2


def test_each_simulation_starts_from_what_was_given():
    testbed = bed(16)
    strategy = chance(history(testbed, 4))
    first, second = (run(testbed, WORK, strategy).records for _ in range(2))
    assert first["overheated"].any()
    assert first["start_s"].tolist() == second["start_s"].tolist()


def test_a_withdrawn_task_waits_until_it_is_assigned_again():
    def decide(view):
        if not view.now_s:
            return Decision({"x": "a", "y": "a"})
        if view.node_of("y"):
            return Decision(withdrawn=["y"], wake_s=3)
        return Decision({"y": "a"})

    assert run(cluster(), tasks(x=1, y=1), Calls(decide)).records["start_s"].tolist() == [0, 4]


@pytest.mark.parametrize(
    ("withdrawn", "message"),
    [(["x"], "yet to start"), (["z"], "yet to start"), ([[]], "yet to"), ("x", "list of task ids")],
)
def test_only_a_waiting_task_can_be_withdrawn(withdrawn, message):
    def decide(view):
        return Decision(withdrawn=withdrawn) if view.now_s else Decision({"x": "a"}, wake_s=0.5)

    with pytest.raises(StrategyError, match=message):
        run(cluster(), tasks(x=1), Calls(decide))
