import numpy as np
import pytest

from bsmrmr import InputError, UnseenLevelWarning


def near(draws, truth, errors=3.5):
    """Whether the truth is within some posterior standard deviations of the mean."""
    return np.all(np.abs(draws.mean(axis=(0, 1)) - truth) < errors * draws.std(axis=(0, 1)))


def test_a_lognormal_response_is_a_normal_one_on_the_log_scale(fit, line):
    logged = fit("normal", line.X, np.log(np.exp(line.y / 4)))
    model = fit("lognormal", line.X, np.exp(line.y / 4))
    np.testing.assert_allclose(model.posterior_.coef, logged.posterior_.coef)
    simulated = model.sample_predictive(line.X[:5], 40_000, 0).mean(axis=0)[:, 0]
    np.testing.assert_allclose(model.predict(line.X[:5]), simulated, rtol=0.01)


def test_an_offset_is_an_exposure(fit, line):
    exposure = np.exp(2 + line.X[:, 1])
    counts = line.rng.poisson(exposure * np.exp(0.4 * line.X[:, 0]))
    model = fit("poisson", line.X, counts, offset=np.log(exposure))
    assert near(model.posterior_.coef[:, :, 0, 0], 0.4)
    assert model.coef_[0, 1] == 0
    once, tenfold = (model.predict(line.X[:5], offset=np.log(k)) for k in (1, 10))
    np.testing.assert_allclose(tenfold, 10 * once)
    with pytest.raises(InputError, match="fitted with an offset"):
        model.predict(line.X)


def test_responses_missing_at_random_leave_no_bias(fit, line):
    """The second response is lost where the first is high, so its complete rows are biased."""
    X, first = line.X[:, 1:], line.rng.standard_normal(200)
    second = np.where(first > 0.3, np.nan, first + 0.4 * line.rng.standard_normal(200))
    model = fit("normal", X, np.column_stack([first, second]), draws=1000)
    assert np.nanmean(second) < -0.5
    assert model.intercept_[1] == pytest.approx(first.mean(), abs=0.25)


@pytest.mark.parametrize("family", ["normal", "lognormal", "poisson"])
def test_censored_responses_leave_no_bias(fit, line, family):
    link = 2 + line.y / 4
    y = {"normal": link, "lognormal": np.exp(link), "poisson": line.rng.poisson(np.exp(link))}[
        family
    ]
    limit = np.quantile(y, 0.6, method="lower")
    model = fit(family, line.X, np.minimum(y, limit), censored=y >= limit)
    naive = fit(family, line.X, np.minimum(y, limit))
    assert near(model.posterior_.coef[:, :, 0, 0], 0.5)
    assert not near(naive.posterior_.coef[:, :, 0, 0], 0.5)


def test_each_label_gets_its_own_noise_and_a_rare_one_is_pooled(fit, line):
    labels = np.array(["steady", "erratic", "usual"])[np.arange(200) % 3].astype(object)
    sd = np.array([0.1, 1.0, 0.3])[np.arange(200) % 3]
    labels[0], sd[0] = "rare", 0.0
    y = 2 * line.X[:, 0] + sd * line.rng.standard_normal(200)
    model = fit("normal", line.X, y, noise_labels=labels)
    lower, upper = model.predict_interval(
        np.zeros((4, 4)), 0.683, noise_labels=["steady", "erratic", "usual", "rare"]
    )
    widths = (upper - lower) / 2
    assert widths[:3] == pytest.approx([0.1, 1.0, 0.3], rel=3.5 / np.sqrt(2 * 66))
    assert 0.03 < widths[3] < 1.0


def test_random_intercepts_are_learned_and_a_new_level_is_shared_by_its_rows(fit, line):
    level, effects = np.arange(200) % 20, 2 * line.rng.standard_normal(20)
    model = fit("normal", line.X, line.y + effects[level], intercept_labels=level)
    assert near(model.posterior_.level_sd, 2.0)
    known = model.predict(np.zeros((20, 4)), intercept_labels=np.arange(20))
    assert np.abs(known - effects).max() < 3.5 / np.sqrt(10)
    with pytest.warns(UnseenLevelWarning, match="'new', 'other'"):
        labels = [0, "new", "new", "other"]
        draws = model.sample_predictive(np.zeros((4, 4)), 3000, 0, intercept_labels=labels)[..., 0]
    assert draws[:, 1].std() > 1.5 * draws[:, 0].std()
    assert np.corrcoef(draws.T)[1, 2] > 0.6 > 0.2 > np.corrcoef(draws.T)[1, 3]


def test_a_warm_start_needs_no_burn_in_and_takes_new_levels(fit, shop):
    labels = np.arange(300) // 100
    model = fit(shop.families, shop.X[:200], shop.Y[:200], intercept_labels=labels[:200])
    last = model.posterior_
    model.set_params(warm_start=True, burn_in=0, draws=1)
    model.fit(shop.X, shop.Y, intercept_labels=labels)
    assert model.intercept_levels_ == ["0", "1", "2"]
    assert model.posterior_.hyper[0, 0, 4] == last.hyper[0, -1, 4]
    # An idle predictor is mostly exactly 0, so its sd says nothing of how far one draw may lie.
    active = last.included.all(axis=(0, 1))
    moved = np.abs(model.coef_ - last.coef.mean(axis=(0, 1)))
    assert active.sum() >= 2
    assert (moved < 4 * last.coef.std(axis=(0, 1)))[:, active].all()
    with pytest.raises(InputError, match="same columns of X"):
        model.fit(shop.X.drop(columns="idle"), shop.Y)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"noise_labels": ["a"] * 3}, "noise_labels has 3 labels where 300"),
        ({"intercept_labels": [None] + ["a"] * 299}, "intercept_labels has no value"),
        ({"censored": {"late": True}}, "'late' of censored.*flag cannot be censored"),
        ({"censored": {"heat": True}}, "every value in column 'heat'"),
        ({"censored": {"speed": True}}, "names 'speed'"),
        ({"offset": np.full(300, 3600.0)}, "'faults' of offset.*logarithm"),
    ],
)
def test_bad_row_options_are_named(fit, shop, keywords, message):
    with pytest.raises(InputError, match=message):
        fit(shop.families, shop.X, shop.Y, **keywords)
