"""What the strategies that plan learn while they run, with a real forecaster."""

import copy

import numpy as np
import pandas as pd
import pytest

import offload
from offload.strategies import Chance, RoundRobin
from tests.sim.kit import cluster, run, tasks

pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.ForecastWarning")
GRAPH = tasks(**{f"t{i}": {"seconds": 1, "kind": "k"} for i in range(8)})
TASKS = pd.DataFrame({"kind": ["k"] * 4})


def bed(batches, **settings):
    return cluster(2, workload={"batches": batches, "noise": 0.1}, **settings)


def chance(forecaster, **options):
    return Chance(forecaster, draws=400, effort=300, replans=0, **options)


@pytest.fixture(scope="module")
def forecaster():
    records = run(bed(40), GRAPH, RoundRobin(), seed=1).records
    records = records[["batch", "node", "kind", "seconds"]]
    hot = np.random.default_rng(0).random(len(records)) < 0.05
    return offload.Forecaster(draws=60).fit(records.assign(overheated=hot * 1))


@pytest.mark.parametrize("begins", [1, 5])
def test_promises_are_tight_again_soon_after_a_drift(forecaster, begins):
    strategy, before = chance(forecaster), forecaster.scenarios(TASKS).durations
    drifts = [{"speed": 0.5, "batch": begins}]
    batches = run(bed(begins + 11, drifts=drifts), GRAPH, strategy).batches
    ratios = (batches["promised_s"] / batches["makespan_s"]).to_numpy()[begins - 1 :]
    assert ratios[0] < 0.7
    assert 1 < np.median(ratios[4:]) < 1.25

    entered = strategy.forecaster.track_record.query("not replayed")
    for name in ("promised_s", "makespan_s"):
        assert entered[name].to_numpy() == pytest.approx(batches[name].to_numpy()[:-1])
    assert forecaster.track_record["replayed"].all()
    assert np.array_equal(forecaster.scenarios(TASKS).durations, before)


def test_learn_every_0_learns_nothing(forecaster):
    strategy = chance(forecaster, learn_every=0)
    batches = run(bed(6, drifts=[{"speed": 0.5}]), GRAPH, strategy).batches
    assert (batches["promised_s"] < 0.7 * batches["makespan_s"]).all()
    assert strategy.forecaster is forecaster


def test_one_batch_makes_no_copy(forecaster):
    run(bed(1), GRAPH, strategy := chance(forecaster))
    assert strategy.forecaster is forecaster


def test_simulations_with_one_strategy_are_independent(forecaster):
    strategy, testbed = chance(forecaster), bed(4, drifts=[{"speed": 0.5}])
    pd.testing.assert_frame_equal(*(run(testbed, GRAPH, strategy).batches for _ in range(2)))


def test_the_track_record_corrects_the_promise(forecaster):
    late = copy.deepcopy(forecaster)
    for _ in range(20):
        late.record_outcome(10.0, 15.0, factor=1.0)
    plain, corrected = (
        run(bed(1), GRAPH, chance(late, learn_every=every)).batches["promised_s"][0]
        for every in (0, None)
    )
    factor = late.evidence(replayed=False).factor
    assert factor > 1.4
    assert corrected == pytest.approx(plain * factor)


def test_the_replay_of_the_log_does_not(forecaster):
    assert forecaster.evidence().factor != 1
    plain, default = (
        run(bed(1), GRAPH, chance(forecaster, learn_every=every)).batches["promised_s"][0]
        for every in (0, None)
    )
    assert default == plain


def test_a_batch_that_loses_a_task_is_not_taken_for_a_longer_one(forecaster):
    strategy = chance(forecaster)
    testbed = bed(12, node={"failures": {"up_s": 12, "down_s": 0.1}}, retries=0)
    with pytest.warns(UserWarning, match="gave up"):
        batches = run(testbed, GRAPH, strategy).batches[:-1]
    whole = batches[(batches["abandoned"] == 0) & batches["promised_s"].notna()]
    entered = strategy.forecaster.track_record.query("not replayed")
    assert entered["makespan_s"].to_numpy() == pytest.approx(whole["makespan_s"].to_numpy())


@pytest.mark.parametrize(("overheat_c", "more"), [(26, True), (200, False)])
def test_hazards_follow_their_outcomes(forecaster, overheat_c, more):
    def share(of):
        return (of.scenarios(TASKS, draws=4000).hazards["overheated"].margins > 0).mean()

    run(bed(8, overheat_c=overheat_c), GRAPH, strategy := chance(forecaster))
    change = share(strategy.forecaster) / share(forecaster)
    assert change > 2 if more else change < 0.6


def test_a_hazards_correction_is_checked_and_saved(forecaster, tmp_path):
    own = copy.deepcopy(forecaster).record_hazard("overheated", 0.0, True)
    own.save(tmp_path / "model")
    before, after = (
        each.scenarios(TASKS).hazards["overheated"].margins
        for each in (forecaster, offload.Forecaster.load(tmp_path / "model"))
    )
    assert after - before == pytest.approx(0.7, abs=1e-4)
    with pytest.raises(offload.InputError, match="not 'fire'"):
        own.record_hazard("fire", 0.1, True)
    with pytest.raises(offload.InputError, match="chance"):
        own.record_hazard("overheated", 2, True)
