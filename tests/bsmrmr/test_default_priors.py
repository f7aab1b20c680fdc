"""What the default priors do that the paper's do not."""

from dataclasses import replace

import numpy as np
import pytest

from bsmrmr import Priors
from experiments.studies.numerical.generator import Setting, generate


def test_no_priors_mean_the_default_and_one_field_can_be_changed(fit, line):
    none, default, paper = (
        fit("normal", line.X, line.y, priors=priors, draws=20).coef_
        for priors in (None, Priors.default(), Priors())
    )
    assert np.array_equal(none, default)
    assert not np.array_equal(none, paper)
    assert Priors.default(a1=3) == replace(Priors.default(), a1=3)
    assert (Priors().spike_sd, Priors().slab_sd, Priors().a1, Priors().a2) == (0.1, 3, 20, 40)


def test_edges_are_found_beside_a_far_stronger_one_in_any_units(fit):
    rng, precision = np.random.default_rng(0), np.eye(6)
    precision[:2, :2] = [[25.0, -24.5], [-24.5, 25.0]]
    precision[2, 3] = precision[3, 2] = precision[3, 4] = precision[4, 3] = 0.25
    X = rng.standard_normal((1000, 2))
    Y = X[:, :1] + rng.multivariate_normal(np.zeros(6), np.linalg.inv(precision), len(X))
    model = fit("normal", X, Y * 10.0 ** np.arange(-6, 6, 2))
    found = model.posterior_.edges.mean(axis=(0, 1)) > 0.5
    assert np.argwhere(np.triu(found)).tolist() == [[0, 1], [2, 3], [3, 4]]


def test_most_of_the_papers_banded_edges_are_found_with_1000_rows(fit):
    data = generate(Setting(rows=1000), np.random.default_rng(0))
    found = fit(data.families, data.X, data.Y).posterior_.edges.mean(axis=(0, 1)) > 0.5
    off_diagonal = data.precision - np.eye(6)
    assert found[off_diagonal > 0.1].mean() > 0.55
    assert (off_diagonal[found] > 0.1).mean() > 0.75


def test_small_effects_are_found_beside_huge_ones(fit):
    rng, sizes = np.random.default_rng(0), np.array([100, 10, 1, 0.4, 0.4, 0, 0, 0])
    X = rng.standard_normal((200, 8))
    Y = X @ (sizes[:, None] * rng.choice([-1, 1], (8, 3))) + rng.standard_normal((200, 3))
    np.testing.assert_array_equal(fit("normal", X, Y).inclusion_ > 0.5, sizes > 0)


@pytest.mark.parametrize("family", ["poisson", "lognormal"])
def test_a_mean_weights_each_draw_by_the_variance_of_its_link(fit, family):
    rng = np.random.default_rng(0)
    X = rng.normal(50, 10, (40, 2))
    y = np.exp(0.05 * X[:, 0] + rng.standard_normal(40))
    model = fit(family, X, rng.poisson(y) if family == "poisson" else y, chains=1)
    draws = model.posterior_
    links = draws.intercept[0] + draws.coef[0, :, 0] @ X.T
    noise = draws.covariance[0, :, 0] + draws.noise_sd[0] ** 2
    weights = np.exp(-links.var(axis=1) - noise[:, 0])
    np.testing.assert_allclose(np.exp(draws.log_weight[0, :, 0]), weights)
    means = np.exp(links + noise / 2)
    weighted = weights @ means / weights.sum()
    # The caps on means and weights leave a little of the difference from a plain mean.
    gaps = [np.abs(other - weighted).sum() for other in (model.predict(X), means.mean(axis=0))]
    assert gaps[0] < 0.25 * gaps[1]


def test_a_category_without_events_leaves_the_others_means_right(fit):
    rng, idle = np.random.default_rng(0), np.arange(200) % 2
    y = rng.poisson(20.0 * (1 - idle))
    means = fit("poisson", idle[:, None], y).predict([[0], [1]])
    np.testing.assert_allclose(means, [y[::2].mean(), 0], atol=np.sqrt(20 / 100) / 2)
