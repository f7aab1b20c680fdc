import numpy as np
import pytest
from scipy.special import expit

from bsmrmr import InputError
from bsmrmr.sampler.logistic import flag_probability


def test_means_and_intervals_agree_with_the_draws(model, shop):
    X = shop.X_new[:6]
    draws = model.sample_predictive(X, 20_000, 0)
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert (np.abs(model.predict(X) - draws.mean(axis=0)) < 4.5 * error).all()
    lower, upper = model.predict_interval(X, 0.8)
    assert (draws < lower).mean(axis=0).max() < 0.125
    assert (draws > upper).mean(axis=0).max() < 0.125
    assert (draws <= lower).mean(axis=0).min() > 0.075
    assert (draws >= upper).mean(axis=0).min() > 0.075


def test_intervals_cover_new_rows(model, shop):
    lower, upper = model.predict_interval(shop.X_new)
    covered = ((lower <= shop.Y_new) & (shop.Y_new <= upper)).mean().to_numpy()
    margin = 3 * np.sqrt(0.09 / 400 + 0.09 / 300)
    assert covered[:2] == pytest.approx(0.9, abs=margin)
    assert (covered[2:] > 0.9 - margin).all()


def test_a_flags_probability_is_the_integral():
    mean, variance = np.meshgrid(np.linspace(-8, 8, 17), [0.0, 0.5, 4.0])
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)
    exact = expit(mean[..., None] + np.sqrt(variance)[..., None] * nodes) @ weights / weights.sum()
    np.testing.assert_allclose(flag_probability(mean, variance), exact, atol=1e-4)


def test_rows_share_each_parameter_draw(model, shop):
    far = shop.X_new[:2].assign(size=1e4)
    heat = model.sample_predictive(far, 500, 0)[:, :, 0]
    assert np.corrcoef(heat.T)[0, 1] > 0.99


@pytest.mark.parametrize(
    "given", [{"faults": 6}, {"late": 1, "faults": 1}, {"heat": 42.0}, {"seconds": 2.5, "late": 0}]
)
def test_a_conditional_forecast_is_the_joint_one_where_it_matches(model, shop, given):
    row = shop.X_new[:1].assign(size=5.0, site="north")
    joint = model.sample_predictive(row.loc[row.index.repeat(50)], 4000, 0).reshape(-1, 4)
    names = list(shop.Y)
    for name, value in given.items():
        joint = joint[np.abs(joint[:, names.index(name)] - value) < 0.06]
    draws = model.sample_predictive(row, 8000, 1, given=given)[:, 0]
    free = [r for r, name in enumerate(names) if name not in given]
    error = (joint.std(axis=0) * np.sqrt(1 / len(joint) + 1 / 4000))[free]
    for found in (draws.mean(axis=0), model.predict(row, given=given)[0]):
        assert (np.abs(found - joint.mean(axis=0))[free] < 4 * error).all()
        assert [found[names.index(name)] for name in given] == list(given.values())
    assert draws.std(axis=0)[free] == pytest.approx(joint.std(axis=0)[free], rel=0.1)


def test_a_seen_response_narrows_the_others(model, shop):
    X, Y = shop.X_new[:100], shop.Y_new[:100]
    free, narrowed = (model.predict_interval(X, given=given) for given in (None, Y[["seconds"]]))
    assert np.mean((narrowed[1] - narrowed[0])[:, 0] / (free[1] - free[0])[:, 0]) < 0.75
    assert np.mean((narrowed[0][:, 0] < Y.heat) & (Y.heat < narrowed[1][:, 0])) > 0.8


def test_no_rows_give_no_forecasts(model, shop):
    assert model.predict(shop.X[:0]).shape == (0, 4)
    assert model.predict_interval(shop.X[:0])[0].shape == (0, 4)
    assert model.sample_predictive(shop.X[:0], 3).shape == (3, 0, 4)


def test_bad_arguments_are_named(model, shop):
    with pytest.raises(InputError, match="level must lie between 0 and 1"):
        model.predict_interval(shop.X, 90)
    with pytest.raises(InputError, match="fitted without noise_labels"):
        model.predict(shop.X, noise_labels=shop.X.site)
    with pytest.raises(InputError, match="'faults' of given holds -1"):
        model.predict(shop.X, given={"faults": -1})
