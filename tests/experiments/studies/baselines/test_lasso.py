import numpy as np
import pytest
from scipy.linalg import hadamard
from sklearn.linear_model import LassoCV

from experiments.studies.baselines import Sample, lasso
from experiments.studies.baselines.fits import inverse_link, standardise


def draw(rng, family, link):
    mean = inverse_link(family, link)
    if family == "normal":
        return mean + rng.standard_normal(len(mean))
    return 1.0 * (rng.poisson(mean) if family == "poisson" else rng.random(len(mean)) < mean)


def test_on_orthogonal_predictors_the_lasso_is_soft_thresholding():
    Z = hadamard(16)[:, 1:5].astype(float)
    y = 7 + Z @ [2.0, -1.0, 0.3, 0.0]
    path = lasso.solve_path(Z, y, "normal", np.array([1.5, 0.5]), np.zeros(5))
    np.testing.assert_allclose(path, [[7, 0.5, 0, 0, 0], [7, 1.5, -0.5, 0, 0]], atol=1e-9)


@pytest.mark.parametrize("family", ["normal", "poisson", "bernoulli"])
def test_solutions_meet_the_optimality_conditions(family):
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((120, 12)) + 0.2
    y, penalties = draw(rng, family, 0.3 + Z[:, 0] - 0.6 * Z[:, 1]), np.array([0.1, 0.03])
    path = lasso.solve_path(Z, y, family, penalties, np.zeros(13))
    for penalty, solved in zip(penalties, path, strict=True):
        residual = y - inverse_link(family, solved[0] + Z @ solved[1:])
        slope, active = Z.T @ residual / len(y) / penalty, solved[1:] != 0
        assert 0 < active.sum() < 12
        assert abs(residual.mean()) < 1e-3
        np.testing.assert_allclose(slope[active], np.sign(solved[1:][active]), atol=0.02)
        assert np.all(np.abs(slope[~active]) < 1.02)


@pytest.mark.parametrize("noise", [0.01, 1.0, 3.0])
def test_stopping_early_picks_the_penalty_that_the_whole_path_does(noise):
    rng = np.random.default_rng(1)
    Z = standardise(rng.standard_normal((100, 30)))[0]
    y = Z[:, :4] @ [1.0, -1.0, 0.5, 0.5] + noise * rng.standard_normal(100)
    penalties = np.abs(Z.T @ y).max() / 100 * 0.75 ** np.arange(33)
    peer = LassoCV(alphas=penalties, cv=lasso.FOLDS).fit(Z, y)
    ours = lasso.fit_lasso(Sample(Z, y[:, None], ["normal"], np.zeros(30)))
    np.testing.assert_allclose(ours.coef[0], peer.coef_, atol=2e-3)
