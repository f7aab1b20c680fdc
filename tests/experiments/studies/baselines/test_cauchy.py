import numpy as np
import pytest
from glum import GeneralizedLinearRegressor
from sklearn.linear_model import LinearRegression, PoissonRegressor

from experiments.studies.baselines import Sample
from experiments.studies.baselines.cauchy import find_mode, fit_cauchy, prior_scales
from experiments.studies.baselines.fits import inverse_link, standardise


def test_the_scales_follow_each_kind_of_column():
    Z = np.array([[0, 1, 5], [4, 2, 5], [0, 6, 5], [4, 3, 5]], dtype=float)
    y = np.array([1.0, 2.0, 4.0, 9.0])
    expected = np.array([10, 2.5 / 4, 2.5 / (2 * Z[:, 1].std(ddof=1)), 2.5])
    np.testing.assert_allclose(prior_scales(Z, y, "poisson"), expected)
    np.testing.assert_allclose(prior_scales(Z, y, "normal"), expected * 2 * y.std(ddof=1))


def test_with_many_rows_it_is_maximum_likelihood():
    rng = np.random.default_rng(0)
    X = rng.normal(1, 2, (5000, 3))
    link = X @ [0.3, -0.2, 0.0]
    Y = np.column_stack(
        [
            link + 0.5 * rng.standard_normal(5000),
            rng.poisson(np.exp(link)),
            rng.random(5000) < inverse_link("bernoulli", link),
        ]
    )
    fit = fit_cauchy(Sample(X, Y, ["normal", "poisson", "bernoulli"], np.zeros(3)), rng)
    logistic = GeneralizedLinearRegressor(family="binomial", alpha=0)
    peers = LinearRegression(), PoissonRegressor(alpha=0, tol=1e-8), logistic
    expected = [peer.fit(X, y).coef_.ravel() for peer, y in zip(peers, Y.T, strict=True)]
    np.testing.assert_allclose(fit.coef, expected, atol=1e-3)
    assert fit.selected[:, :2].all()
    assert fit.precision[0, 0] == pytest.approx(4, abs=4 * 4 * np.sqrt(2 / 5000))


def test_separated_flags_reach_the_fixed_point_of_the_updates():
    Z = standardise(np.arange(20.0)[:, None])[0]
    y = 1.0 * (Z[:, 0] > 0)
    mode, design = find_mode(Z, y, "bernoulli"), np.column_stack([np.ones(20), Z])
    variances = (mode.coef**2 + np.diag(mode.covariance) + prior_scales(Z, y, "bernoulli") ** 2) / 2
    score = design.T @ (y - inverse_link("bernoulli", design @ mode.coef))
    assert 3 < mode.coef[1] < 30
    np.testing.assert_allclose(score, mode.coef / variances, atol=1e-4)


def test_one_idle_predictor_in_twenty_is_selected():
    rng = np.random.default_rng(0)
    sample = Sample(rng.normal(size=(300, 10)), rng.normal(size=(300, 200)), ["normal"] * 200, None)
    share = fit_cauchy(sample, rng).selected.mean()
    assert share == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 2000))
