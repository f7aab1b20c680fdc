import numpy as np
import pandas as pd
import pytest

from bsmrmr import BSMRMR, InputError, UnseenLevelWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(params=["alone", "beside a normal response"])
def forecast(request, fit, line):
    """Fit an awkward response; gives its means and its 90% interval on the training rows."""

    def run(family, y):
        if request.param == "alone":
            model = fit([family], line.X, y[:, None])
        else:
            model = fit(["normal", family], line.X, np.column_stack([line.y, y]))
            assert model.coef_[0, 0] == pytest.approx(2, abs=0.3)
        assert np.isfinite(model.sample_predictive(line.X, 50, 0)).all()
        lower, upper = model.predict_interval(line.X[:40])
        return model.predict(line.X[:40])[:, -1], lower[:, -1], upper[:, -1]

    return run


@pytest.mark.parametrize("value", [0, 1])
def test_a_flag_that_never_changes(forecast, value):
    distance = np.abs(forecast("bernoulli", np.full(200, value))[0] - value)
    assert 0 < distance.min() <= distance.max() < 0.02


def test_a_perfectly_separated_flag(forecast, line):
    chance, x = forecast("bernoulli", line.X[:, 1] > 0)[0], line.X[:40, 1]
    assert chance[x > 0.3].min() > 0.9
    assert chance[x < -0.3].max() < 0.1


def test_counts_that_are_all_zero(forecast):
    mean, _, upper = forecast("poisson", np.zeros(200))
    assert 0 < mean.min() <= mean.max() < 0.03
    assert (upper == 0).all()


def test_counts_near_a_million(forecast, line):
    rate = 1e6 * np.exp(0.1 * line.X[:, 1])
    mean, lower, upper = forecast("poisson", line.rng.poisson(rate))
    np.testing.assert_allclose(mean, rate[:40], rtol=1e-3)
    np.testing.assert_allclose(upper - lower, 3.29 * np.sqrt(rate[:40]), rtol=0.3)


def test_a_constant_response_and_an_exact_one(forecast, line):
    np.testing.assert_allclose(forecast("normal", np.full(200, 5.0)), 5.0, atol=1e-4)
    exact = 1 + 3 * line.X[:, 2]
    np.testing.assert_allclose(forecast("normal", exact)[0], exact[:40], atol=1e-3)


def test_constant_and_duplicated_predictors(fit, line):
    X = np.column_stack([np.full(200, 7.0), line.X[:, 0], line.X])
    model = fit("normal", X, line.y)
    assert model.inclusion_[0] == 0
    np.testing.assert_allclose(model.predict(X), 2 * line.X[:, 0], atol=0.6)
    only_constant = fit("normal", X[:, :1], line.y)
    np.testing.assert_allclose(only_constant.predict(X[:3, :1]), line.y.mean(), atol=0.1)


def test_one_predictor_and_one_response_give_least_squares(fit, line):
    model = fit("normal", line.X[:, :1], line.y, draws=1000)
    slope, intercept = np.polyfit(line.X[:, 0], line.y, 1)
    assert [model.coef_[0, 0], model.intercept_[0]] == pytest.approx([slope, intercept], abs=0.02)
    assert model.posterior_.coef.std() == pytest.approx(1 / np.sqrt(200), rel=0.25)
    assert model.predict(line.X[:, :1]).shape == (200,)


def test_more_predictors_than_rows(fit, line):
    X = line.rng.standard_normal((140, 200))
    signal = np.outer(3 * X[:, 0] - 2 * X[:, 1], [1, -1])
    Y = signal + 0.5 * line.rng.standard_normal((140, 2))
    assert fit("normal", X[:40], Y[:40]).score(X[40:], Y[40:]) > 0.9


def test_two_rows(fit, shop):
    model = fit(shop.families, shop.X[:2], shop.Y[:2])
    assert np.isfinite(model.predict_interval(shop.X[:2])).all()


def test_a_new_category_warns_and_widens(model, shop):
    lower, upper = model.predict_interval(shop.X[:5].assign(site="north"))
    with pytest.warns(UnseenLevelWarning, match="'site' of X has 'east'"):
        new_lower, new_upper = model.predict_interval(shop.X[:5].assign(site="east"))
    assert ((new_upper - new_lower)[:, :2] > 1.1 * (upper - lower)[:, :2]).all()


def test_columns_are_matched_by_name(model, shop):
    X = shop.X[:9]
    shuffled = X[["site", "idle", "size"]].assign(unused=1).astype({"site": "category"})
    np.testing.assert_array_equal(model.predict(shuffled), model.predict(X))
    assert model.score(X, shop.Y[:9].iloc[:, ::-1]) == model.score(X, shop.Y[:9])
    with pytest.raises(InputError, match="lacks the column 'idle'"):
        model.predict(X.drop(columns="idle"))


@pytest.mark.parametrize("size", [1e3, -1e3, 1e12, 1e99])
def test_a_predictor_far_outside_the_training_range(model, shop, size):
    X = shop.X[:2].assign(size=size)
    for given in (None, {"faults": 3}):
        forecasts = model.predict(X, given=given), *model.predict_interval(X, given=given)
        draws = model.sample_predictive(X, 100, 0, given=given)
        assert np.isfinite(forecasts).all() and np.isfinite(draws).all()
        assert draws[:, :, 1:].min() >= 0


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e200])
def test_a_bad_predictor_is_named(fit, model, shop, line, value):
    X = shop.X.copy()
    X.loc[7, "idle"] = line.X[7, 2] = value
    with pytest.raises(InputError, match=r"column 'idle' of X holds .* in row 7"):
        fit(shop.families, X, shop.Y)
    with pytest.raises(InputError, match=r"column 'idle' of X holds .* in row 7"):
        model.predict(X)
    with pytest.raises(InputError, match=r"column 2 of X .* in row 7"):
        fit("normal", line.X, line.y)


@pytest.mark.parametrize(
    ("name", "value"),
    [("faults", -1), ("faults", 2.5), ("late", 2), ("seconds", 0), ("heat", np.inf), ("heat", "x")],
)
def test_a_bad_response_is_named(fit, shop, name, value):
    Y = shop.Y.astype(object)
    Y.loc[7, name] = value
    with pytest.raises(InputError, match=f"column '{name}' of Y holds .* in row 7"):
        fit(shop.families, shop.X, Y)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["1.5", "n/a", *["2"] * 298], "'extra' of X mixes numbers with 'n/a'"),
        ([None, *["a"] * 299], "'extra' of X has no value"),
        (pd.date_range("2020", periods=300), "'extra' of X holds dates"),
    ],
)
def test_columns_that_are_not_quite_numbers_or_categories_are_named(fit, shop, column, message):
    with pytest.raises(InputError, match=message):
        fit(shop.families, shop.X.assign(extra=column), shop.Y)


def test_nullable_columns_and_words_for_flags_are_read(fit, shop):
    plain = shop.Y.astype(float).mask(shop.Y.index.to_series() < 3, axis=0)
    typed = plain.convert_dtypes().assign(late=plain.late.map({1.0: "Yes", 0.0: "no"}))
    first = fit(shop.families, shop.X, plain, draws=5, burn_in=0)
    second = fit(shop.families, shop.X.convert_dtypes(), typed, draws=5, burn_in=0)
    np.testing.assert_array_equal(first.posterior_.coef, second.posterior_.coef)


def test_units_change_no_forecast(fit, model, shop):
    def convert(X):
        return X.assign(size=X["size"] * 1e9 + 1e12, idle=X.idle * 1e-9)

    factor, shift = np.array([1e-3, 1000, 1, 1]), np.array([273.15, 0, 0, 0])
    other = fit(shop.families, convert(shop.X), shop.Y * factor + shift, draws=1000)
    X = shop.X_new[:30]
    spread = model.sample_predictive(X, 1000, 0).std(axis=0)
    means = (other.predict(convert(X)) - shift) / factor
    assert (np.abs(means - model.predict(X)) < 0.05 * spread).all()
    ends = (np.array(other.predict_interval(convert(X))) - shift) / factor
    assert (np.abs(ends - model.predict_interval(X)) < 0.2 * spread)[..., :2].all()


def test_a_survey_from_another_field(fit, data_dir):
    survey = pd.read_csv(data_dir / "mixed" / "NMES1988.csv").sample(frac=1, random_state=0)
    Y = survey[["visits", "hospital", "school", "insurance"]]
    X = survey[["health", "chronic", "adl", "region", "age", "afam", "gender", "medicaid"]]
    model = fit(["poisson", "poisson", "normal", "bernoulli"], X[:2000], Y[:2000])
    actual = Y[2000:].assign(insurance=Y.insurance[2000:] == "yes").to_numpy(float)
    errors = np.mean((model.predict(X[2000:]) - actual) ** 2, axis=0)
    assert (errors < actual.var(axis=0)).all()
    lower, upper = model.predict_interval(X[2000:2600])
    assert ((lower <= actual[:600]) & (actual[:600] <= upper)).mean(axis=0).min() > 0.86
    assert np.quantile(model.posterior_.correlation[..., 0, 1], 0.01) > 0


@pytest.mark.parametrize("unit", [1e-80, 1e80])
def test_extreme_units(fit, line, unit):
    model = fit("normal", line.X, line.y * unit, draws=1000)
    assert model.coef_[0, 0] / unit == pytest.approx(2, abs=0.25)
    assert model.converged_


def test_a_masked_response_is_missing_and_shuffled_row_labels_are_named():
    X = pd.DataFrame({"x": np.arange(10.0)})
    y = np.ma.masked_values([10, 11, -999, 9, 10, 11, 9, -999, 10, 10.0], -999)
    model = BSMRMR("normal", draws=200, burn_in=200, check_convergence=False, random_state=0)
    assert model.fit(X, y).predict(X[5:6]) == pytest.approx(10, abs=1)
    with pytest.warns(UserWarning, match="y has the row labels of X in another order"):
        model.fit(X, pd.Series(y)[::-1])
