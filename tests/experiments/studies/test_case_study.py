import dataclasses

import numpy as np
import pandas as pd
import pytest

from experiments.studies.baselines import METHODS, Sweeps
from experiments.studies.case import cells, logs, study
from experiments.studies.case.series import RESPONSES, Series, digests
from experiments.studies.case.simulated import from_records
from experiments.studies.sensitivity import cells as folds
from experiments.studies.sensitivity.design import DESIGNS, levels, priors
from experiments.studies.sensitivity.page import answer
from experiments.studies.sensitivity.study import main_effects
from offload import InputError
from offload.records import PREVIOUS
from offload.signals import statistics
from sim.runner import Runner


def record(folder, name, start, windows, **changes):
    """In window w the temperature is 40 + w, and an iteration takes 30 / (10 + w) seconds."""
    step = np.arange(6 * windows)
    usage = {"temp": 40.0 + step // 6, "time": start + 5.0 * step, "cpu": 10 * (step % 6)}
    pd.DataFrame({**usage, "memory": 20.1, **changes}).to_csv(folder / f"usage_data_{name}.csv")
    speed = pd.DataFrame({"time": usage["time"] + 1.3, "QOS": 30 / (10 + step // 6)})
    speed.to_csv(folder / f"QOS_data_{name}.csv", index=False)


def toy(rows=80):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, len(PREVIOUS)))
    Y = np.column_stack(
        [X[:, :2] + rng.normal(size=(rows, 2)), rng.poisson(5, rows), X[:, 1:3] > 0]
    )
    return Series("n", X, np.arange(33) // 11, np.roll(Y, 1, axis=0), Y, 50, np.arange(rows) // 30)


def test_logs_become_windows_in_time_order_that_never_span_recordings(tmp_path):
    record(tmp_path, "pi_a", 1.7e9, 21)
    record(tmp_path, "pi_b", 1.6e9, 31)
    (series,) = logs.read_series(tmp_path)
    window = np.r_[1:31, 1:21]
    assert (series.node, series.training, series.X.shape) == ("pi", 30, (50, 33))
    expected = [25 + 0 * window, 40 + window, 10 + window, window > 24.2, 0 * window]
    np.testing.assert_allclose(series.Y.T, expected)
    np.testing.assert_allclose(series.previous[:, 2], 9 + window)
    # The recent mean starts afresh with each recording.
    np.testing.assert_allclose(series.smoothed(0.5)[[0, 1, 30, 31], 1], [40, 40 + 2 / 3] * 2)
    named = dict(zip(PREVIOUS, series.X.T, strict=True))
    np.testing.assert_allclose(named["previous_temperature_mean"], 39 + window)
    np.testing.assert_allclose(named["previous_cpu_slope"], 50)


def test_unmeasured_stretches_and_shuffled_rows_lose_only_their_own_windows(tmp_path):
    record(tmp_path, "pi", 0, 40)
    path = tmp_path / "QOS_data_pi.csv"
    speed = pd.read_csv(path)
    speed.loc[60:65, "QOS"] = 0
    speed[:-7].sample(frac=1, random_state=0).to_csv(path)
    (series,) = logs.read_series(tmp_path)
    assert list(series.Y[:, 2] - 10) == [*range(1, 10), *range(12, 39)]


@pytest.mark.parametrize(
    ("windows", "changes", "message"),
    [
        (8, {}, "pi has only 7 windows"),
        (40, {"cpu": "busy"}, r"usage_data_pi.csv, row 2, column 'cpu'"),
        (40, {"memory": -1}, "column 'memory': is negative"),
        (40, {"time": 5000.0 * np.arange(240)}, "must be in seconds"),
        (40, {"time": 1e6 + 5.0 * np.arange(240)}, "no QOS above 0 at any time"),
    ],
)
def test_logs_that_cannot_be_used_say_why(tmp_path, windows, changes, message):
    record(tmp_path, "pi", 0, windows, **changes)
    with pytest.raises(InputError, match=message):
        logs.read_series(tmp_path)


def test_missing_logs_are_named(tmp_path):
    with pytest.raises(InputError, match="no file named usage_data"):
        logs.read_series(tmp_path)
    record(tmp_path, "pi", 0, 40)
    (tmp_path / "QOS_data_pi.csv").unlink()
    with pytest.raises(InputError, match=r"no QOS_data_pi\.csv beside it"):
        logs.read_series(tmp_path)


def test_on_the_real_logs_a_fifth_of_the_training_windows_are_flagged(data_dir):
    nodes = logs.read_series(data_dir / "pi-cluster")
    assert [(each.node, len(each.Y)) for each in nodes] == [("RPi4", 788), ("RPi8", 617)]
    for each in nodes:
        np.testing.assert_allclose(each.Y[: each.training, 3:].mean(axis=0), 0.2, atol=0.02)


def test_a_simulated_sample_looks_back_only_on_its_own_node_and_run():
    task = np.arange(48.0)
    records = pd.DataFrame(
        {
            "run": task // 24,
            "start_s": task % 24,
            "node": ["a", "b"] * 24,
            "kind": ["x", "y", "z"] * 16,
            "status": np.where(task == 46, "failed", "completed"),
            **dict.fromkeys(RESPONSES, task),
            **dict.fromkeys(PREVIOUS, 0.0),
        }
    ).sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match=r"left out.*a \(21\)"):
        (series,) = from_records(records, ["a", "b"], training=12)
    assert list(series.Y[:, 0]) == [*range(3, 24, 2), *range(27, 48, 2)]
    np.testing.assert_array_equal(series.previous, series.Y - 2)
    np.testing.assert_array_equal(series.X[:, 33:].argmax(axis=1), series.Y[:, 0] % 3)
    with pytest.raises(InputError, match="raise --replicates"):
        from_records(records, ["a", "b"], training=200)


@pytest.mark.parametrize("predictors", ["with-previous", "changes"])
@pytest.mark.parametrize("method", [*METHODS, *cells.RULES])
def test_no_test_response_reaches_a_fit(method, predictors):
    series, cell = toy(), {"predictors": predictors, "method": method, "node": "n"}
    altered = dataclasses.replace(series, Y=np.vstack([series.Y[:50], 0 * series.Y[50:]]))
    first, second = (cells.Job({"n": s}, 0, Sweeps(100, 20))(cell) for s in (series, altered))
    for name in {"mean", "lower", "upper"} & set(first):
        np.testing.assert_array_equal(first[name], second[name])
    assert digests([series]) != digests([altered])


def test_changes_lead_back_to_the_responses_and_their_predictors_ignore_levels():
    series = toy()
    changes = series.split("changes", slice(50, None), [])[0].Y
    np.testing.assert_allclose(series.after_changes(changes), series.Y[50:])
    np.testing.assert_array_equal(series.after_changes(0 * changes), series.previous[50:])
    level = statistics(np.ones((3, 6))).ravel()
    raised = dataclasses.replace(series, X=series.X + 9 * level, previous=series.previous + 9)
    np.testing.assert_allclose(raised.design("changes")[0], series.design("changes")[0], atol=1e-12)


def test_dependence_is_that_of_the_precision_matrix():
    covariance = np.diag([4.0, 1e-6, 1, 1, 1e6])
    covariance[0, 2] = covariance[2, 0] = 1.2
    rows = pd.DataFrame(cells.dependence(np.linalg.inv(covariance)[None].repeat(20, axis=0)))
    linked = rows[rows["median"].abs() > 1e-9]
    assert list(linked["other_response"]) == ["throughput"] * 2
    assert dict(linked[["matrix", "median"]].values) == pytest.approx(
        {"precision": -0.6, "correlation": 0.6}
    )


def test_the_tables_score_the_rules_as_defined():
    series = toy()
    job = cells.Job({"n": series}, 0, Sweeps())
    table = study.run(job, [], "simulated", Runner(jobs=1)).tables["responses"]
    rows = table.query("predictors == 'paper' and response == 'throughput'").set_index("method")
    row = rows.loc["last value"]
    # Independent counts are best forecast by their mean, with half the last value's variance.
    assert rows.loc["smoothed", "rmse"] == pytest.approx(row["rmse"] / np.sqrt(2), rel=0.15)
    changes = series.Y[:, 2] - series.previous[:, 2]
    low, high = np.sort(changes[:50])[[1, 48]]
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(changes[50:] ** 2)))
    assert row["coverage"] == np.mean((low <= changes[50:]) & (changes[50:] <= high))


def test_the_priors_are_numbered_as_in_the_paper():
    assert len({priors(design, 50, 5) for design in DESIGNS}) == 32
    chosen = priors(23, 50, 5)
    assert (chosen.a1, chosen.a2, chosen.a3, chosen.a4, chosen.a5, chosen.a6) == (
        1,
        1,
        50,
        50,
        5,
        5,
    )
    assert (chosen.determinant_power, chosen.spike_sd, chosen.slab_sd) == (2.5, 0.2, 2)


def test_the_folds_hold_out_each_sample_once_and_use_their_designs_priors(monkeypatch):
    series, seen, fit_joint = toy(23), [], folds.fit_joint
    monkeypatch.setattr(folds, "fit_joint", lambda *a: seen.append(a) or fit_joint(*a))
    for fold in (1, 2, 3):
        folds.Job({"n": series}, 0, Sweeps(20, 4), 3)({"node": "n", "fold": fold, "design": 7})
    held = [np.flatnonzero(~np.isin(series.X[:, 0], sample.X[:, 0])) for sample, *_ in seen]
    assert list(np.concatenate(held)) == list(range(23))
    assert {call[-1] for call in seen} == {priors(7, 33, 5)}


def test_a_planted_effect_of_one_prior_is_found():
    table = pd.DataFrame(
        {"node": "n", "fold": fold, "design": design, **levels(design), "measure": "m"}
        for fold in range(3)
        for design in DESIGNS
    )
    found = main_effects(table.assign(value=10 * table["fold"] + 0.5 * table["a5_a6"]))
    assert list(found["effect"]) == list(found["lower"]) == [0, 0, 0.5, 0, 0]


@pytest.mark.parametrize(
    ("highest", "verdict"),
    [
        (20.9, "The prior hardly matters"),
        (21.1, "The prior moves the error by more than a standard error for throughput."),
    ],
)
def test_the_sensitivity_verdict_weighs_the_spread_against_the_standard_error(highest, verdict):
    summary = pd.DataFrame(
        {
            "measure": ["rmse_poisson"] * 2 + ["misclassification"] * 2,
            "mean": [20.0, highest, 0.0, 0.0],
            "se": [1.0, 1.0, 0.0, 0.0],
        }
    )
    assert answer(summary, "simulated").startswith(verdict)
