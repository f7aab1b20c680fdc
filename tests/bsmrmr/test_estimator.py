import pickle
import signal
import threading
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from bsmrmr import BSMRMR, InferredFamiliesWarning, InputError, Priors
from experiments.studies.numerical import losses
from experiments.studies.numerical.generator import Setting, generate

QUICK = {"draws": 30, "burn_in": 30, "chains": 1, "check_convergence": False, "random_state": 0}


@parametrize_with_checks([BSMRMR("normal", **QUICK)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_pipelines_cross_validation_and_searches(line):
    pipeline = make_pipeline(StandardScaler(), BSMRMR("normal", **QUICK))
    assert cross_val_score(pipeline, line.X, line.y, cv=3).mean() > 0.7
    search = GridSearchCV(BSMRMR("normal", **QUICK), {"priors": [None, Priors(a1=1, a2=1)]}, cv=2)
    assert search.fit(line.X, line.y).best_score_ > 0.7


def test_shapes_and_names(model, shop):
    assert model.predictor_names_ == ["size", "idle", "site=south", "site=west"]
    assert list(model.feature_names_in_) == ["size", "idle", "site"]
    assert model.response_names_ == list(shop.Y)
    assert model.posterior_.coef.shape == (2, 1000, 4, 4)
    assert model.posterior_.group_included.shape == (2, 1000, 3), "a categorical is one group"
    assert model.predict(shop.X_new).shape == (400, 4)
    assert model.sample_predictive(shop.X_new, 7, 0).shape == (7, 400, 4)
    np.testing.assert_allclose(model.coef_, np.median(model.posterior_.coef, axis=(0, 1)))


def test_the_truth_is_recovered_in_the_callers_units(model):
    draws = model.posterior_
    truth = np.array([[3, 0, 4, 0], [0.3, 0, 0, 0], [0.25, 0, -0.5, 0], [0.8, 0, 0, 0]])
    assert (np.abs(model.coef_ - truth) <= 3.5 * draws.coef.std(axis=(0, 1))).all()
    intercepts = np.array([25, -0.5, -0.25, -4])
    assert (np.abs(model.intercept_ - intercepts) < 3.5 * draws.intercept.std(axis=(0, 1))).all()
    assert model.inclusion_[1] < 0.5 < 0.99 < model.inclusion_[[0, 2]].min()
    covariance = draws.covariance[..., 0, 1]
    assert abs(covariance.mean() - 0.4) < 3.5 * covariance.std()


def test_the_papers_smaller_study_is_as_accurate_as_the_paper(fit):
    found = []
    for seed in range(20):
        data = generate(Setting(), np.random.default_rng(seed))
        model = fit(data.families, data.X, data.Y, groups=data.groups, chains=1, draws=700)
        lower, upper = np.quantile(model.sample_predictive(data.X_test, 300, 0), [0.05, 0.95], 0)
        covered = ((lower <= data.Y_test) & (data.Y_test <= upper))[:, :2].mean()
        selection = losses.coefficient_selection_loss(data.coef, model.coef_ != 0)
        found.append([losses.estimation_loss(data.coef, model.coef_), selection, covered])
    mean, error = np.mean(found, axis=0), np.std(found, axis=0) / np.sqrt(len(found))
    assert (mean[:2] - 2 * error[:2] < [0.135, 0.02]).all()
    assert 0.87 < mean[2] < 0.93


def test_families_are_inferred_and_reported(fit, shop):
    with pytest.warns(InferredFamiliesWarning, match="heat: normal, faults: poisson, late: bern"):
        model = fit({"seconds": "lognormal"}, shop.X, shop.Y, **QUICK)
    assert model.families_ == shop.families


def test_groups_need_not_be_neighbours_and_may_be_named(fit, line):
    X = pd.DataFrame(line.X[:, ::-1], columns=list("abcd"))
    by_label = fit("normal", X, line.y, groups=["u", "v", "v", "u"])
    by_name = fit("normal", X, line.y, groups={"a": 1, "d": 1, "b": 0, "c": 0})
    np.testing.assert_array_equal(by_label.posterior_.coef, by_name.posterior_.coef)
    assert by_label.coef_[0] == pytest.approx([0, 0, 0, 2], abs=0.25)
    assert by_label.posterior_.group_included[..., 0].all()


def test_results_depend_on_the_seed_and_not_on_the_threads(fit, shop):
    one, three, other = (
        fit(shop.families, shop.X, shop.Y, chains=3, draws=40, burn_in=40, **settings).posterior_
        for settings in ({"n_jobs": 1}, {"n_jobs": 3}, {"random_state": 1})
    )
    np.testing.assert_array_equal(one.coef, three.coef)
    assert not np.array_equal(one.coef, other.coef)
    assert not np.array_equal(one.coef[0], one.coef[1])


@pytest.mark.parametrize("name", [field.name for field in fields(Priors)])
def test_every_hyperparameter_reaches_the_sampler(fit, shop, name):
    labels = {"noise_labels": np.arange(60) % 3, "intercept_labels": np.arange(60) % 4}
    low, high = (
        fit(shop.families, shop.X[:60], shop.Y[:60], priors=priors, **QUICK, **labels).posterior_
        for priors in (Priors(**{name: 0.5}), Priors(**{name: 2.5}))
    )
    changed = "log_weight" if name == "variance_penalty" else "hyper"
    assert not np.array_equal(getattr(low, changed), getattr(high, changed))


def test_d_is_estimated_in_burn_in_and_then_held(fit, model, line):
    hyper = model.posterior_.hyper
    assert np.ptp(hyper[..., 4]) == 0
    assert hyper[0, 0, 4] == pytest.approx(1 / np.mean(1 / hyper[..., 3]), rel=0.5)
    fixed = fit("normal", line.X, line.y, priors=Priors(slab_scale=0.7))
    assert (fixed.posterior_.hyper[..., 4] == 0.7).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"draws": 0}, "draws must be a whole number"),
        ({"burn_in": 1.5}, "burn_in"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"random_state": -1}, "random_state"),
        ({"priors": {"a1": 1}}, "priors must be a Priors"),
        ({"families": "gamma"}, "the family of 'y0' is 'gamma'"),
        ({"families": ["normal"] * 2}, "each of the 1 columns"),
        ({"groups": [0, 1]}, "2 labels where 4"),
    ],
)
def test_bad_settings_are_named(line, settings, message):
    with pytest.raises(InputError, match=message):
        BSMRMR(**{"families": "normal", **settings}).fit(line.X, line.y)


@pytest.mark.parametrize("make", [Priors, Priors.default])
@pytest.mark.parametrize(
    "bad",
    [{"a1": 0}, {"slab_sd": np.nan}, {"spike_sd": 4}, {"a2": "1"}, {"largest_tau_shape": 0.4}],
)
def test_bad_priors_are_named(make, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        make(**bad)


def test_an_unfitted_model_says_so(line):
    with pytest.raises(NotFittedError):
        BSMRMR().sample_predictive(line.X)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_progress_reaches_its_total_on_the_calling_thread(fit, line, n_jobs):
    calls = []

    def progress(done, total):
        calls.append((done, total, threading.current_thread()))

    model = fit("normal", line.X, line.y, thin=3, n_jobs=n_jobs, progress=progress)
    assert calls[-1][:2] == (2200, 2200)
    assert {call[2] for call in calls} == {threading.current_thread()}
    assert pickle.loads(pickle.dumps(model)).progress is None


def test_the_bar_goes_to_standard_error(fit, line, capsys):
    fit("normal", line.X, line.y, progress=True)
    out, err = capsys.readouterr()
    assert (out, "100%" in err) == ("", True)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_the_chains_and_leaves_the_last_fit(fit, line, n_jobs):
    model = fit("normal", line.X, line.y)
    before = model.posterior_
    # These sweeps would take a day.
    model.set_params(burn_in=10**10, n_jobs=n_jobs)
    model.set_params(progress=lambda *_: signal.raise_signal(signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(line.X, line.y)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert model.posterior_ is before
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("bsmrmr")]


def test_a_fitted_model_holds_nothing_for_each_row(fit, line):
    few, many = (fit("normal", np.tile(line.X, (k, 1)), np.tile(line.y, k)) for k in (1, 10))
    assert len(pickle.dumps(few)) == len(pickle.dumps(many))
