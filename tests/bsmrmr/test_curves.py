import io
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm
from sklearn.base import clone

from bsmrmr import BSMRMR, Curve, InputError, plots
from bsmrmr.fitting.bases import splines
from bsmrmr.inputs.basis import Basis
from bsmrmr.prediction.curves import band

GRID = np.linspace(0, 1, 24) ** 1.5
EFFECT = np.sin(2 * np.pi * GRID)
SHAPES = np.array([0.7 + 0 * GRID, 0.5 * np.cos(np.pi * GRID)])
COVARIANCE = SHAPES.T @ SHAPES + 0.2**2 * np.eye(24)
HEAT = [f"heat {k}" for k in range(24)]
CURVES = [Curve("heat", HEAT, GRID), Curve("power", slice(25, None), basis=4)]


def curves(rng, x):
    return 10 + np.outer(x, EFFECT) + rng.multivariate_normal(0 * GRID, COVARIANCE, len(x))


@pytest.fixture(scope="module")
def plant():
    """Two curves around a count. `load` drives one and `speed` the other; `idle` is idle."""
    rng, n = np.random.default_rng(0), 550
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["load", "speed", "idle"])
    Y = pd.DataFrame(curves(rng, X.load), columns=HEAT)
    Y["faults"] = rng.poisson(np.exp(Y.mean(axis=1) - 9 - X.load * EFFECT.mean()))
    Y[[0, 1, 2, 5, 10, 20]] = np.outer(X.speed, [0, 1, 2, 5, 10, 20]) + rng.normal(size=(n, 6))
    train = Y[:250].copy()
    train[HEAT] = train[HEAT].mask(rng.random((250, 24)) < 0.15)
    return SimpleNamespace(X=X[:250], Y=train, X_new=X[250:], Y_new=Y[250:])


@pytest.fixture(scope="module")
def model(fit, plant):
    return fit("poisson", plant.X, plant.Y, curves=CURVES)


def test_curves_and_a_count_share_their_predictors(model, plant):
    assert model.inclusion_.round().tolist() == [1, 1, 0]
    assert model.curves_["power"].grid.tolist() == [0, 1, 2, 5, 10, 20]
    assert model.curves_["heat"].size <= 13
    means = model.predict(plant.X_new)
    assert means.shape == plant.Y_new.shape
    errors = means[:, :24] - 10 - np.outer(plant.X_new.load, EFFECT)
    assert np.sqrt(np.mean(errors**2)) < 3 * np.sqrt(2 * COVARIANCE.diagonal().mean() / 250)
    table = model.coefficient_functions(0.99, simultaneous=True).set_index(["curve", "predictor"])
    truths = {("heat", "load"): EFFECT, ("heat", "(intercept)"): 10, ("heat", "speed"): 0}
    for key, truth in {**truths, ("power", "speed"): [0, 1, 2, 5, 10, 20]}.items():
        own = table.sort_index(kind="stable").loc[key]
        assert ((own.lower <= truth) & (truth <= own.upper)).all(), key
        assert (own.upper - own.lower).max() < 0.55


def test_draws_have_the_curves_covariance_with_its_noise(model, plant):
    draws = model.sample_predictive(plant.X_new[:4], 2000, 0)[:, :, :24]
    draws = (draws - draws.mean(axis=0)).reshape(-1, 24)
    assert draws.var(axis=0) == pytest.approx(COVARIANCE.diagonal(), rel=3 * np.sqrt(2 / 250))
    assert np.diff(draws, 2).var() == pytest.approx(6 * 0.2**2, rel=0.12)


def test_bands_cover_points_and_whole_curves(model, plant):
    X = plant.X_new[:3]
    new = curves(np.random.default_rng(1), np.tile(X.load, 1000)).reshape(1000, 3, 24)
    pointwise, whole = (model.predict_interval(X, simultaneous=each) for each in (False, True))
    inside = [(lower[:, :24] < new) & (new < upper[:, :24]) for lower, upper in (pointwise, whole)]
    assert inside[0].mean() == pytest.approx(0.9, abs=0.04)
    assert inside[1].all(axis=2).mean() == pytest.approx(0.9, abs=0.05)
    np.testing.assert_array_equal(np.array(pointwise)[..., 24], np.array(whole)[..., 24])


def test_a_simultaneous_band_over_independent_points_is_sidaks():
    draws = np.random.default_rng(0).normal(size=(20_000, 10)) * np.arange(1, 11)
    half = norm.ppf(0.5 + 0.9**0.1 / 2) * np.arange(1, 11)
    assert band(draws, 0.9, True) == pytest.approx(np.array([-half, half]), rel=0.03)


def test_the_start_of_a_curve_forecasts_its_end_and_the_count(model, plant):
    X, start = plant.X_new[:40], plant.Y_new[HEAT[:10]][:40]
    prior = 10 + np.outer(X.load, EFFECT)
    slopes = np.linalg.solve(COVARIANCE[:10, :10], COVARIANCE[:10, 10:])
    expected = prior[:, 10:] + (start.to_numpy() - prior[:, :10]) @ slopes
    sd = np.sqrt(np.diag(COVARIANCE[10:, 10:] - COVARIANCE[10:, :10] @ slopes))
    means, draws = model.predict(X, given=start), model.sample_predictive(X, 500, 0, given=start)
    assert (means[:, :10] == start.to_numpy()).all()
    assert (draws[:, :, :10] == start.to_numpy()).all()
    assert np.sqrt(np.mean(((means[:, 10:24] - expected) / sd) ** 2)) < 0.35
    assert draws[:, :, 10:24].std(axis=0).mean(axis=0) == pytest.approx(sd, rel=0.25)
    assert np.corrcoef(np.log(means[:, 24]), (start - prior[:, :10]).mean(axis=1))[0, 1] > 0.9
    by_name = {"heat": start.reindex(columns=HEAT).astype("Float64")}
    np.testing.assert_array_equal(model.predict(X, given=by_name), means)
    first_only = model.predict(
        plant.X_new, given=plant.Y_new[HEAT[:10]][:1].reindex(plant.X_new.index)
    )
    assert first_only[0, :24] == pytest.approx(means[0, :24], abs=0.05)
    assert first_only[-1, :24] == pytest.approx(model.predict(plant.X_new[-1:])[0, :24], abs=0.07)
    lower, upper = model.predict_interval(X[:2], simultaneous=True, given=start[:2])
    assert (lower == upper).sum(axis=1).tolist() == [10, 10]


@pytest.mark.parametrize("points", [[3], [0, 1, 2, 3], list(range(1, 24))])
def test_measured_scores_give_the_exact_conditional_curve(points):
    """Against the normal distribution of the whole curve, written out point by point."""
    rng, n = np.random.default_rng(0), 20_000
    functions, prior = np.linalg.qr(splines(GRID, 5))[0], np.diag([30.0, 9, 4, 2, 1]) + 0.5
    basis = Basis("c", np.arange(24), GRID, 0 * GRID, 1 + 0 * GRID, functions, np.ones(1))
    whole = functions @ (prior - np.eye(5)) @ functions.T + np.eye(24)
    given = np.full((n, 24), np.nan)
    given[:, points] = rng.normal(0, 2, len(points))
    gaps = basis.measure(given, np.zeros(n, int), slice(None))[1]
    scores = rng.multivariate_normal(np.zeros(5), prior, n)
    scores += gaps.weights(rng, scores, prior) @ prior
    drawn = basis.expand(scores, given, rng.normal(size=(n, 24)))
    slopes = np.linalg.solve(whole[np.ix_(points, points)], whole[points])
    assert drawn.mean(axis=0) == pytest.approx(given[0, points] @ slopes, abs=5 * np.sqrt(4 / n))
    assert np.cov(drawn.T) == pytest.approx(whole - whole[:, points] @ slopes, abs=20 / np.sqrt(n))


def test_rows_with_few_points_or_none_count_for_little(fit):
    rng = np.random.default_rng(2)
    X = rng.normal(size=(240, 1))
    Y = curves(rng, X[:, 0])
    Y[60:, 1:], Y[150:] = np.nan, np.nan
    widths = []
    for rows in (60, 240):
        model = fit(None, X[:rows], Y[:rows], curves=Curve(grid=GRID, basis=6), chains=1, draws=800)
        own = model.coefficient_functions().query("predictor == 'x0'")
        widths.append((own.upper - own.lower).to_numpy())
    # The first point has 150 readings. It says next to nothing of the last, which has 60.
    assert (widths[1] / widths[0])[[0, -1]] == pytest.approx([np.sqrt(60 / 150), 1], abs=0.17)


def test_units_offsets_and_levels_of_noise_are_kept(fit):
    rng, level = np.random.default_rng(3), np.arange(200) % 2
    X, shift = rng.normal(size=(200, 1)), rng.normal(0, 1e7, 200)
    noise = rng.normal(size=(200, 24)) * np.outer(1 + 4 * level, 1 + 2 * GRID)
    Y = 1e6 * (X * EFFECT + 9 * np.eye(24)[7] + 0.1 * noise) + shift[:, None]
    model = fit(None, X, Y, curves=Curve("c", grid=GRID), offset={"c": shift}, noise_labels=level)
    new = {"offset": {"c": [5e7, 0]}, "noise_labels": [0, 1]}
    draws = model.sample_predictive(np.zeros((2, 1)), 2000, 0, **new) / 1e6
    assert draws.mean(axis=0) == pytest.approx(np.add.outer([50, 0], 9 * np.eye(24)[7]), abs=0.4)
    assert draws.std(axis=0) == pytest.approx(np.outer([0.1, 0.5], 1 + 2 * GRID), rel=0.3)


@pytest.mark.parametrize(
    "change",
    [
        lambda Y: 0 * Y,
        lambda Y: 0 * Y + 7,
        lambda Y: Y[:, :2],
        lambda Y: Y[:, :1] * GRID,
        lambda Y: np.where(np.arange(24) % 5, Y, np.nan),
        lambda Y: np.where(np.eye(24)[:12], Y, np.nan),
        lambda Y: Y[:2],
    ],
    ids=["zero", "constant", "two points", "exact", "empty columns", "a point a row", "two rows"],
)
def test_awkward_curves_lie_in_their_own_bands(fit, change):
    rng = np.random.default_rng(4)
    Y = change(curves(rng, np.zeros(12)))
    X = rng.normal(size=(len(Y), 2))
    model = fit(None, X, Y, curves=Curve(), draws=60, burn_in=60, chains=1)
    lower, upper = model.predict_interval(X[:2], 0.99, simultaneous=True)
    assert np.isfinite([lower, upper]).all()
    assert not ((Y[:2] < lower) | (Y[:2] > upper)).any()


def test_a_curve_counts_once_in_the_score(model, plant):
    squares = (plant.Y_new - model.predict(plant.X_new)) ** 2
    parts = [plant.Y_new.columns[part] for part in (slice(24), slice(24, 25), slice(25, None))]
    left = [squares[p].mean().sum() / plant.Y_new[p].var(ddof=0).sum() for p in parts]
    assert model.score(plant.X_new, plant.Y_new) == pytest.approx(1 - np.mean(left))


def test_a_saved_model_forecasts_the_same_and_can_go_on(model, plant):
    file = io.BytesIO()
    model.save(file)
    loaded = BSMRMR.load(file)
    np.testing.assert_array_equal(*(m.sample_predictive(plant.X, 5, 0) for m in (model, loaded)))
    assert clone(loaded).curves[1].columns == slice(25, None)
    loaded.set_params(warm_start=True, burn_in=0, draws=10).fit(plant.X[50:], plant.Y[50:])
    np.testing.assert_array_equal(loaded.curves_["heat"].functions, model.curves_["heat"].functions)
    assert loaded.score(plant.X, plant.Y) == pytest.approx(model.score(plant.X, plant.Y), abs=0.03)
    with pytest.raises(InputError, match="the same curves"):
        loaded.set_params(curves=[Curve("heat", HEAT), CURVES[1]]).fit(plant.X, plant.Y)


def test_a_file_of_version_3_still_loads():
    model = BSMRMR.load(Path(__file__).with_name("samples") / "version-3.bsmrmr")
    assert model.curves_["heat"].grid.tolist() == [0, 1, 2, 4, 8]
    expected = [3.041779, 50.228999, 51.228744, 52.225576, 54.210501, 58.145398]
    np.testing.assert_allclose(model.predict([[1.0]])[0], expected, rtol=1e-6)


def test_the_plots_show_the_forecast_and_the_effect(model, plant):
    X, observed = plant.X[:1], plant.Y[HEAT][:1]
    ax = plots.plot_curve(model, X, observed, "heat", ax=Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_data(), [GRID, model.predict(X)[0, :24]])
    ax = plots.plot_coefficient_function(model, "load", "heat", ax=Figure().subplots())
    assert ax.lines[1].get_ydata() == pytest.approx(EFFECT, abs=0.2)
    ax = plots.plot_predictions(model, X, response="faults", ax=Figure().subplots())
    assert ax.lines[0].get_ydata() == model.predict(X)[0, 24]
    with pytest.raises(InputError, match="one row"):
        plots.plot_curve(model, plant.X[:2])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"curves": {"c": HEAT}}, "curves must be Curve"),
        ({"curves": Curve("c", ["heat 0", "hot"])}, "curve 'c': Y has no column 'hot'"),
        ({"curves": Curve("c", "heat 0")}, "a list or a slice"),
        ({"curves": Curve("c", slice("heat 0", "heat 9"))}, "positions, not names"),
        ({"curves": Curve("c", HEAT[:1])}, "at least 2 columns"),
        ({"curves": Curve("c", HEAT, GRID[1:])}, r"shape \(23,\), but there are 24"),
        ({"curves": Curve("c", [0, 2, 1])}, "must increase, but 1 follows 2"),
        ({"curves": Curve("c", HEAT, pd.date_range("2020", periods=24))}, "dates to seconds"),
        ({"curves": Curve("c", HEAT, basis=25)}, "25 splines are more than its 24"),
        ({"curves": Curve("c", HEAT, basis="fourier")}, "basis must be a whole number"),
        ({"curves": Curve("c", HEAT, basis=np.ones((24, 2)))}, "combination of the others"),
        ({"curves": [Curve("a", HEAT), Curve("b", HEAT[-2:])]}, "'heat 22', .* more than once"),
        ({"curves": Curve("faults", HEAT)}, "name 'faults' is that of a column"),
        ({"families": {"heat 0": "poisson"}}, "no ordinary response"),
        ({"families": "poisson", "curves": Curve()}, "points can only be normal"),
        ({"censored": {"heat": True}}, "a curve's point cannot be censored"),
        ({"offset": {"heat": GRID}}, r"offset\['heat'\] needs a number for each row"),
    ],
)
def test_a_mistake_is_named(fit, plant, keywords, message):
    keywords = {"families": "normal", "curves": CURVES, **keywords}
    with pytest.raises(InputError, match=message):
        fit(keywords.pop("families"), plant.X, plant.Y, **keywords)
