"""The bounds, the estimate and the search, on catalogues whose answers are known."""

import tomllib
from contextlib import contextmanager

import numpy as np
import pytest

import sim
from offload import InputError
from offload.strategies import TimeBalanced
from sim.designs import bounds, candidates
from sim.designs.design import prepare
from sim.designs.runs import FRESH, Job
from sim.designs.search import unbeaten
from sim.designs.trials import Estimate, Goal, Trials, project, quantile

# Six tasks of 10 s: n nodes of speed 1 take 10 × ceil(6 / n) s.
TASKS = "task,seconds,memory_bytes,data,data_bytes\n" + "".join(
    f"t{i},10,2e8,d{i},1000\n" for i in range(6)
)
SLOW = '{ name = "slow", price = 10, count = { max = 6 } }'
FAST = '{ name = "fast", price = 27, speed = 2, count = { max = 3 } }'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bounds, "_MORE_BATCHES", 20)
    (tmp_path / "tasks.csv").write_text(TASKS)


def shop(*nodes, top="", workload='tasks = "tasks.csv", noise = 0, copies = 0'):
    lengths = "batches = 2, warm_up_batches = 0"
    text = f"{top}\nworkload = {{ {lengths}, {workload} }}\nnodes = [{', '.join(nodes)}]"
    return sim.Catalogue.checked(tomllib.loads(text))


def design(catalogue, deadline_s, **options):
    usual = {"strategy": TimeBalanced(), "replications": 2, "jobs": 1}
    return sim.design(catalogue, deadline_s, **(usual | options))


@pytest.mark.parametrize(
    ("deadline_s", "answer", "price"),
    [(61, "1 × slow", 10), (21, "3 × slow", 30), (11, "6 × slow", 60)],
)
def test_it_finds_the_cheapest_design(deadline_s, answer, price):
    result = design(shop(SLOW, FAST), deadline_s)
    assert (result.met, result.description, result.price, result.limit) == (
        True,
        answer,
        price,
        None,
    )
    assert result.time_s == pytest.approx(deadline_s - 1, abs=0.1)
    front = result.designs[result.designs["front"]][["price", "time_s", "energy_j"]].to_numpy()
    for row in result.designs[["price", "time_s", "energy_j"]].to_numpy():
        assert not ((row <= front).all(axis=1) & (row < front).any(axis=1)).any()
        assert (front <= row).all(axis=1).any()


def test_a_catalogue_too_large_to_list_is_searched_around_the_best(monkeypatch):
    monkeypatch.setattr(candidates, "MOST_LISTED", 8)
    result = design(shop(*(each.replace("max = ", "max = 99999") for each in (SLOW, FAST))), 21)
    assert result.description == "3 × slow"
    assert result.counts["considered"] < 50 < 10**10 < result.counts["designs"]


def test_among_equal_prices_it_takes_the_fastest():
    result = design(shop('{ name = "mine", owned = true, count = { max = 6 } }'), 61)
    assert (result.description, result.price) == ("6 × mine", 0)


def test_it_pays_for_a_fan_that_keeps_the_heat_limit():
    node = '{ name = "pi", price = 30, choices.cooling = { closed = 0, intake-fan = 6 } }'
    result = design(shop(node, top="overheat_c = 55"), 61)
    assert (result.met, result.description, result.price) == (True, "1 × pi (intake-fan)", 36)


@pytest.mark.parametrize(
    ("keys", "deadline_s", "limit"),
    [
        ("count = 6", 9, "speed"),
        ("count = 2", 20, "load"),
        ("count = 4", 16, "load"),
        ("count = 6, bandwidth_mbit = 0.001", 11, "network"),
        ("count = 6, memory_mib = 200", 99, "memory"),
        ("count = 6, memory_mib = 20, swap_mib = 0", 99, "memory"),
        ("count = 6, cooling = 'closed', background = { cpu_percent = 70 }", 99, "heat"),
        ("count = 6, failures = { up_s = 1, down_s = 1 }", 99, "failures"),
    ],
)
def test_it_says_what_limits_the_nearest(keys, deadline_s, limit, recwarn):
    result = design(shop(f'{{ name = "pi", {keys} }}', top="overheat_c = 70"), deadline_s)
    assert (result.met, result.limit) == (False, limit)
    assert result.answer.startswith("No design was found") and not recwarn


def test_no_forecaster_is_fitted_to_a_design_on_which_no_task_ends():
    result = design(shop('{ name = "pi", memory_mib = 20, swap_mib = 0 }'), 99, strategy="chance")
    assert (result.met, result.limit, result.strategy) == (False, "memory", "guarded")


def test_the_nearest_has_no_node_that_does_not_help():
    result = design(shop(SLOW, FAST.replace("3", "8")), 4)
    assert (result.met, result.description, result.limit) == (False, "6 × fast", "speed")


class OneAtATime:
    def decide(self, view):
        from offload import Decision

        busy = any(node.running or node.queue for node in view.nodes.values())
        return Decision({} if busy else {view.ready[0].id: view.available[-1]})


def test_the_judge_corrects_a_screen_that_is_too_hopeful_or_too_gloomy():
    hopeful = design(shop(SLOW, FAST), 31, strategy=OneAtATime, screen=TimeBalanced())
    assert hopeful.met and "fast" in hopeful.description and not hopeful.finalists["met"][0]
    gloomy = design(shop(SLOW, FAST.replace("27", "50")), 31, screen=OneAtATime)
    assert gloomy.met and gloomy.price <= gloomy.finalists["price"][0]
    assert (gloomy.screen, gloomy.strategy) == ("OneAtATime", "time-balanced")


@pytest.mark.parametrize(
    ("deadline_s", "samples", "price"), [(19.8, 12, 60), (20.2, 12, 30), (21, 4, 30)]
)
def test_a_design_near_the_deadline_gets_more_runs(deadline_s, samples, price):
    result = design(shop(SLOW), deadline_s)
    assert result.finalists.loc[0, ["price", "samples"]].tolist() == [30, samples]
    assert result.price == price


def test_one_unlucky_finalist_does_not_rule_out_the_next_of_the_same_speed(monkeypatch):
    def unlucky(job, cell, simulate=Job.__call__):
        result, three_slow = simulate(job, cell), cell[0][0][0] == 3
        return result | {"time_s": result["time_s"] * (1 + (job.purpose == FRESH and three_slow))}

    monkeypatch.setattr(Job, "__call__", unlucky)
    result = design(shop(SLOW), 21)
    assert result.finalists["price"].tolist() == [30, 40]


def test_compare_repeats_the_confirmation_and_the_search_saw_other_batches():
    catalogue = shop('{ name = "pi", count = 2 }', workload="pipelines = 3")
    result = design(catalogue, 20, seed=4, replications=4)
    final = result.finalists.iloc[0]
    runs = final["samples"] // 2
    batches = sim.compare(result.testbed, [TimeBalanced()], runs, seed=4, jobs=1).batches
    assert final["missed"] == (batches["makespan_s"] > 20).mean() > 0
    assert result.designs["time_s"][0] != final["time_s"]


def test_a_stream_is_judged_by_its_pipelines():
    catalogue = shop('{ name = "pi", count = 2 }', workload="pipelines = 5, arrival_gap_s = 500")
    result = design(catalogue, 90)
    assert (result.met, result.sample, result.finalists["samples"][0]) == (True, "pipeline", 20)


@pytest.mark.parametrize("top", ["", "sharing = true", "drifts = [{ speed = 3, batch = 2 }]"])
@pytest.mark.parametrize("workload", ["branches = 3", "arrival_gap_s = 4"])
def test_no_time_is_below_its_bound_and_one_node_attains_it(top, workload):
    one = '{ name = "a", price = 1, speed = 1.5, cores = 2, count = { max = 1 }, throttling = [] }'
    catalogue = shop(one, FAST, top=top, workload=f'{workload}, pipelines = 3, copies = "all"')
    job, _ = prepare(catalogue, TimeBalanced(), 1, 0.05)
    limits = bounds.Bounds(job, 1)
    for each in job.catalogue:
        times = np.array(job((each, 1))["time_s"])
        floors = limits.time_s(catalogue.nodes(each))[: len(times)]
        assert (floors <= times + 1e-9).all()
        if catalogue.describe(each) == "1 × a" and not (top or job.by_pipeline):
            assert floors == pytest.approx(times)


def test_the_control_variate_is_nearer_the_truth_than_a_plain_quantile():
    rng = np.random.default_rng(0)
    truth = np.exp(1.6449 * np.hypot(0.3, 0.04) + 0.1)
    errors = []
    for _ in range(40):
        floors = rng.lognormal(0, 0.3, 4000)
        times = floors[:200] * rng.lognormal(0.1, 0.04, 200)
        errors.append(
            np.log([project(times, floors, 0.05)[0], quantile(times, 0.05)]) - np.log(truth)
        )
    ours, plain = np.sqrt(np.mean(np.square(errors), axis=0))
    assert ours < plain / 2
    assert abs(np.mean(errors, axis=0)[0]) < 3 * ours / np.sqrt(40)


def test_a_bound_that_says_nothing_leaves_the_plain_quantile():
    times = np.random.default_rng(0).permutation(200) + 1.0
    assert quantile(times, 0.05) == 190
    assert project(times, np.ones(4000), 0.05)[0] == pytest.approx(190, abs=4)
    assert project(np.where(times > 180, np.inf, times), np.ones(4000), 0.05)[0] == np.inf


@pytest.mark.parametrize(
    ("late", "runs_left", "confirmed"),
    [(30, 1, True), (31, 1, False), (37, 0, True), (38, 0, False)],
)
def test_a_count_of_late_batches_overrules_the_estimate_only_beyond_chance(
    late, runs_left, confirmed
):
    # Of 600 batches at a risk of 5%, 37 or more are late with a chance of 0.114, and 38 with 0.084.
    job, _ = prepare(shop(SLOW), TimeBalanced(), 0, 0.05)
    trials = Trials(job, bounds.Bounds(job, 1 + runs_left), 1, None)
    trials.results["a"] = [{"time_s": np.where(np.arange(600) < late, 21.0, 10.0)}]
    trials.estimates["a"] = Estimate(1, 600, True, 19.0, 0.01, 1.0, {"overheated": 0.0})
    assert trials.confirms("a", Goal(20, 0.05)) == confirmed
    assert not trials.confirms("a", Goal(18, 0.05))


def test_unbeaten_rows():
    assert sorted(unbeaten(np.array([[2, 2], [1, 3], [2, 3], [3, 1], [2, 2]]))) == [0, 1, 3]


def test_a_stopped_search_goes_on_and_refuses_other_settings(tmp_path):
    @contextmanager
    def stop(label, total):
        if label.startswith("Judging"):
            raise KeyboardInterrupt
        yield lambda steps: None

    catalogue, saved = shop(SLOW, workload="pipelines = 2"), tmp_path / "saved"
    with pytest.raises(KeyboardInterrupt):
        design(catalogue, 40, checkpoint=saved, progress=stop)
    before = {file: file.stat().st_mtime_ns for file in saved.glob("cell-*")}
    with pytest.raises(InputError, match=r"other settings \(seed\)"):
        design(catalogue, 40, checkpoint=saved, seed=1)
    with pytest.raises(InputError, match=r"other settings \(catalogue\)"):
        design(shop(FAST, workload="pipelines = 2"), 40, checkpoint=saved)
    resumed = design(catalogue, 40, checkpoint=saved, keep=True)
    assert before and before == {file: file.stat().st_mtime_ns for file in before}
    assert resumed.designs.equals(design(catalogue, 40).designs)
    assert design(catalogue, 40, checkpoint=saved).answer == resumed.answer and not saved.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"deadline_s": 0}, "above 0"),
        ({"deadline_s": float("nan")}, "above 0"),
        ({"risk": 1}, "between 0 and 1"),
        ({"screen": "chance"}, "cannot screen"),
        ({"strategy": "chanse"}, "unknown strategy"),
        ({"budget": 0}, "budget is 0"),
    ],
)
def test_a_wrong_argument_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        design(shop(SLOW), **({"deadline_s": 30} | options))
