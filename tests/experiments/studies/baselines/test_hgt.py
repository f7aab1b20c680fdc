import itertools

import numpy as np
import pytest
from scipy import special, stats

from experiments.studies.baselines import Sample, Sweeps, fit, hgt, mbsgsss
from experiments.studies.baselines.transform import Forecast, response_mean, smearing, transform


def test_the_first_stage_draws_from_its_three_distributions():
    Y, families = np.array([[2.5, 0, 0], [-1.0, 7, 1]]), ["normal", "poisson", "bernoulli"]
    h = transform(np.random.default_rng(0), Y, families, np.full(3, 0.3), 5000)
    for row, (value, count, flag) in enumerate(Y):
        checks = [
            (h[:, 0, row], stats.norm(value, 0.3)),
            (np.exp(h[:, 1, row]), stats.gamma(count + 1)),
            (special.expit(h[:, 2, row]), stats.beta(flag + 1, 2 - flag)),
        ]
        assert all(stats.kstest(draws, law.cdf).pvalue > 0.001 for draws, law in checks)


@pytest.mark.parametrize(
    ("family", "mean"), [("poisson", 12.0), ("poisson", 1.0), ("bernoulli", 0.8)]
)
def test_the_way_back_undoes_the_priors_pull(family, mean):
    rng = np.random.default_rng(0)
    z = rng.poisson(mean, 40_000) if family == "poisson" else rng.random(40_000) < mean
    h = transform(rng, 1.0 * z[:, None], [family], np.zeros(1), 1)
    centre = np.array([[h.mean()]])
    back = response_mean(Forecast(family, centre, np.array([[h.std()]]), smearing(z, centre)))
    assert back[0] == pytest.approx(mean, rel=0.03)


def exact_inclusion(X, H, model, rng, count=40_000):
    """Each row's posterior chance, with B and Σ integrated exactly and τ over its prior."""
    (p, q), groups = (X.shape[1], H.shape[1]), np.array([0, 0, 1])
    empty_group, empty_row = rng.random((2, count, 1))
    slab = np.sqrt(model.slab_scale / rng.standard_gamma(1.0, (count, 1)))
    on = (rng.random((count, 2)) > empty_group)[:, groups] & (rng.random((count, p)) > empty_row)
    tau = on * slab * np.abs(rng.standard_normal((count, p)))
    inner = np.eye(p) + tau[:, :, None] * model.gram * tau[:, None, :]
    cross = tau[:, :, None] * (X.T @ H)
    explained = cross.transpose(0, 2, 1) @ np.linalg.solve(inner, cross)
    scatter = np.diag(model.prior_scale) + H.T @ H - explained
    log = -q / 2 * np.linalg.slogdet(inner)[1] - model.freedom / 2 * np.linalg.slogdet(scatter)[1]
    weights = special.softmax(log)
    coef = tau[:, :, None] * np.linalg.solve(inner, cross)
    variance = np.diagonal(scatter, axis1=1, axis2=2) / (model.freedom - q - 1)
    values = np.column_stack([on, coef.reshape(count, -1), variance])
    mean = weights @ values
    return mean, np.sqrt(weights**2 @ (values - mean) ** 2)


@pytest.mark.parametrize(("settling", "agrees"), [(False, True), (True, False)])
def test_the_second_stage_samples_the_exact_posterior(settling, agrees):
    """A chain that never lets a group go is the control, and must fail."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((15, 3)) @ [[1, 0.6, 0.3], [0, 1, 0], [0, 0, 1]]
    H = X[:, :1] * [0.7, -0.4] + rng.standard_normal((15, 2)) @ [[1, 0.5], [0, 1]]
    X, H = X - X.mean(axis=0), H - H.mean(axis=0)
    model = mbsgsss.Model(X.T @ X, np.array([0, 2, 3]), np.array([1.0, 2.0]), 17, 0.25, settling)
    draws = hgt.advance(rng, model, hgt.start(model), X, H.T[None], 100_000)
    values = np.column_stack(
        [draws.coef[:, :, 0] != 0, draws.coef.reshape(100_000, -1), draws.variance]
    )
    batches = values.reshape(50, -1, values.shape[1]).mean(axis=1)
    expected, error = exact_inclusion(X, H, model, rng)
    gaps = (batches.mean(axis=0) - expected) / np.hypot(stats.sem(batches), error)
    assert (np.abs(gaps).max() < 4) == agrees


def test_it_finds_the_rows_that_matter_when_groups_are_interleaved():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 9))
    link = X[:, [0, 3, 5]] @ [[1.0, 0.5, 1.0], [-1.0, 0.4, -1.0], [0.8, -0.5, 1.0]]
    Y = np.column_stack(
        [
            link[:, 0] + rng.standard_normal(300),
            rng.poisson(np.exp(2 + link[:, 1])),
            rng.random(300) < special.expit(link[:, 2]),
        ]
    )
    sample = Sample(X, Y, ["normal", "poisson", "bernoulli"], np.array([7, 1, 4] * 3))
    selected = fit("HGT", sample, Sweeps(2000, 400), rng).selected
    for row in selected:
        assert list(itertools.compress(range(9), row)) == [0, 3, 5]
