"""Data on which plain Gibbs steps crawl. Sizes are in effective draws, never in seconds."""

import numpy as np
from arviz_stats.base import array_stats

from experiments.studies.numerical.generator import Setting, generate


def effective_share(draws):
    return array_stats.ess(draws, chain_axis=0, draw_axis=1) / (draws.shape[0] * draws.shape[1])


def test_rebounding_makes_a_sweep_worth_more_than_half_a_draw(fit):
    data = generate(Setting(), np.random.default_rng(7))
    model = fit(data.families, data.X, data.Y, groups=data.groups, draws=1500)
    coef = model.posterior_.coef[..., data.coef != 0]
    assert np.median(effective_share(coef)) > 0.55
    assert np.median(effective_share(np.abs(coef - coef.mean(axis=(0, 1))))) > 0.3


def test_two_copies_of_a_predictor_share_its_effect_evenly(fit, line):
    X = np.column_stack([line.X, -line.X[:, 0]])
    model = fit("normal", X, 2 * X[:, 0] + 0.01 * line.rng.standard_normal(len(X)), draws=2000)
    first = model.posterior_.coef[..., 0, 0]
    assert effective_share(first) > 0.03
    error = first.std() / np.sqrt(effective_share(first) * first.size)
    assert abs(first.mean() - 1.0) < 4 * error


def test_a_flags_variance_moves_with_thousands_of_rows(fit):
    rng, n = np.random.default_rng(0), 4000
    X = rng.standard_normal((n, 2))
    model = fit("bernoulli", X, rng.logistic(size=n) < X[:, 0] - 0.5, draws=1500)
    assert effective_share(model.posterior_.precision[..., 0, 0]) > 0.012
