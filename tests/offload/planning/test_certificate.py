import numpy as np
import pytest
from scipy import stats

from experiments.benchmarks.planner import families
from offload import Deadline, Problem, evaluate, solve
from offload.solvers.binomial import draws_needed, most_events, upper_limit
from tests.offload.planning.kit import graph_of

PROBLEMS, RISK, ALPHA = 500, 0.1, 0.05
MOST_WRONG = ALPHA + 2 * (ALPHA * (1 - ALPHA) / PROBLEMS) ** 0.5


def own_draws(problem, **goal):
    seen = []
    solve(problem, lambda own: seen.append(own) or {0: own.tasks}, **goal)
    return seen[0]


def trial(seed):
    """Whether the certificate is wrong, and whether its promise would be on the solver's draws.

    The distribution is uniform over 1,000 listed scenarios, so every true chance is known exactly.
    """
    rng = np.random.default_rng(seed)
    graph = families.chains(3, 3)
    durations = rng.lognormal(0, rng.uniform(0.3, 0.8, 5), (1000, len(graph), 5))
    heat = rng.random(durations.shape) < rng.uniform(0, 0.01, durations.shape[1:])

    def problem(rows):
        hazards = {"heat": heat[rows]} if seed % 2 else None
        return Problem(graph, range(5), durations[rows], hazards=hazards)

    sampled = problem(rng.integers(len(durations), size=126))
    goal = {"risk": RISK, "hazard_risks": {"heat": 0.3} if seed % 2 else None}
    result = solve(sampled, "search", effort=2000, seed=seed, **goal)
    truth = evaluate(problem(slice(None)), result.plan)
    wrong = np.mean(truth.makespan > result.promised_s) > RISK or any(
        truth.hazards[check.name].mean() > check.upper for check in result.certificate.checks
    )
    seen = np.sort(evaluate(own_draws(sampled, **goal), result.plan).makespan)
    flattering = seen[-1 - most_events(len(seen), RISK, ALPHA / (1 + seed % 2))]
    return wrong, np.mean(truth.makespan > flattering) > RISK


def test_certificates_are_seldom_wrong_but_would_be_on_the_solvers_own_draws():
    unseen, own = np.mean([trial(seed) for seed in range(1000, 1000 + PROBLEMS)], axis=0)
    assert 0 < unseen <= MOST_WRONG
    assert own > 2 * MOST_WRONG


def numbered(draws, **arguments):
    """One task whose duration is the number of the draw."""
    return Problem(graph_of("a"), [0], np.arange(float(draws)).reshape(-1, 1, 1), **arguments)


def test_the_promise_is_an_order_statistic_of_the_draws_that_the_method_never_got():
    unseen = np.setdiff1d(np.arange(1000), own_draws(numbered(1000)).durations)
    result = solve(numbered(1000), "heft")
    assert result.certificate.unseen_draws == len(unseen)
    above = np.count_nonzero(unseen > result.promised_s)
    assert stats.binom.cdf(above, len(unseen), 0.05) <= 0.05
    assert stats.binom.cdf(above + 1, len(unseen), 0.05) > 0.05


def test_the_unseen_draws_are_the_same_for_any_seed_and_time_limit():
    problem = numbered(1000)
    settings = [{}, {"seed": 7}, {"time_limit": 0}]
    assert len({solve(problem, "heft", **each).promised_s for each in settings}) == 1
    assert len(own_draws(problem, time_limit=0).durations) == 16


def test_too_few_draws_give_a_plan_but_no_promise_and_say_how_many_are_needed():
    result = solve(numbered(40), effort=10)
    certificate = result.certificate
    assert result.plan.sequences == {0: ["a"]}
    assert (result.promised_s, certificate.holds, certificate.unseen_needed) == (None, False, 59)
    assert f"at least {certificate.draws_needed} in all" in str(certificate)
    assert solve(numbered(certificate.draws_needed - 1), effort=10).promised_s is None
    assert solve(numbered(certificate.draws_needed), effort=10).certificate.holds


def test_a_function_is_asked_for_enough_draws_for_a_small_risk():
    problem = Problem(graph_of("a"), [0], lambda draws, rng: rng.random((draws, 1, 1)))
    certificate = solve(problem, "heft", risk=1e-4).certificate
    assert certificate.promised_s > 1 - 1e-3
    assert "if the forecast is right" in str(certificate)


def test_certain_durations_promise_the_makespan():
    result = solve(Problem(graph_of("ab", ["ab"]), [0], [[1.5], [2]]))
    assert (result.promised_s, result.status, result.certificate.holds) == (3.5, "optimal", True)


def test_one_draw_is_not_certainty():
    assert solve(numbered(1)).promised_s is None


def test_each_constraint_is_checked_at_its_own_risk():
    flags = np.arange(4000).reshape(-1, 1, 1) % 10 == 0
    result = solve(
        numbered(4000, hazards={"heat": flags, "memory": flags}),
        "heft",
        hazard_risks={"heat": 0.2, "memory": 0.02},
        deadlines={"early": Deadline(["a"], 3000, risk=0.4)},
    )
    verdicts = {check.name: check.holds for check in result.certificate.checks}
    assert verdicts == {"heat": True, "memory": False, "early": True}
    assert not result.certificate.holds
    assert 'chance of "memory" is not shown' in str(result)


@pytest.mark.parametrize(("events", "draws"), [(0, 59), (3, 100), (40, 500), (7, 7)])
def test_the_limit_is_clopper_and_pearsons(events, draws):
    interval = stats.binomtest(events, draws, alternative="less").proportion_ci(0.95)
    assert upper_limit(events, draws, 0.05) == pytest.approx(interval.high)


@pytest.mark.parametrize("risk", [0.001, 0.05, 0.5, 0.99])
def test_the_draws_needed_are_the_fewest_that_serve(risk):
    needed = draws_needed(risk, 0.05)
    assert most_events(needed, risk, 0.05) >= 0
    assert most_events(needed - 1, risk, 0.05) == -1


def test_a_deadline_that_binds_usually_passes_its_check():
    passed = 0
    for seed in range(100, 112):
        rng = np.random.default_rng(seed)
        instance = families.instance(families.chains(10), 10, rng)
        durations, watts = instance.draw(2000, rng), rng.uniform(1, 10, 10)
        problem = Problem(instance.graph, range(10), durations, power_w=watts)
        deadline_s = 1.2 * solve(problem, "heft").value
        result = solve(problem, objective="energy", deadline_s=deadline_s, effort=60_000)
        passed += result.certificate.holds
    assert passed >= 8


def test_a_hazard_that_strikes_nodes_independently_is_still_held_to_its_risk():
    """The search can pick, for each of 40 tasks, a node that was lucky in its own draws."""
    rates = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        means = rng.lognormal(0, 0.5, (40, 1)) * np.linspace(1, 2.5, 6)
        chances = np.array([0.015, 0.0075, 0.0025, 0.0005, 0, 0]) * rng.lognormal(0, 0.5, (40, 1))
        problem = Problem(
            graph_of(range(40), [(task, task + 1) for task in range(40) if task % 4 < 3]),
            range(6),
            means * rng.lognormal(0, 0.2, (1000, 40, 6)),
            hazards={"heat": rng.random((1000, 40, 6)) < chances},
        )
        plan = solve(problem, "search", effort=20_000).plan
        safe = [1 - chances[task, node] for node, tasks in plan.sequences.items() for task in tasks]
        rates.append(1 - np.prod(safe))
    assert 0.01 < np.mean(rates) < 0.05
