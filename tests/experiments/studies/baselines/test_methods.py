"""What must hold for all four methods."""

import numpy as np
import pytest
from scipy.special import expit

from experiments.studies.baselines import METHODS, Sample, Sweeps, check_methods, fit
from offload import InputError

FAMILIES = ["normal", "poisson", "bernoulli"]
GROUPS = np.array([0, 0, 1, 1])


def rows(seed, count):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((count, 4))
    means = np.column_stack([50 + 2 * X[:, 0], np.exp(3 + 0.5 * X[:, 0]), expit(2 * X[:, 1])])
    noise = rng.standard_normal(count), rng.poisson(means[:, 1]), rng.random(count) < means[:, 2]
    return X, np.column_stack([means[:, 0] + noise[0], *noise[1:]]), means


def fitted(method, X, Y):
    return fit(method, Sample(X, Y, FAMILIES, GROUPS), Sweeps(1000, 200), np.random.default_rng(0))


@pytest.mark.parametrize("method", METHODS)
def test_it_learns_known_means_and_its_intervals_cover(method):
    (X, Y, _), (new_X, new_Y, means) = rows(0, 400), rows(1, 1000)
    model = fitted(method, X, Y)
    missed = np.sqrt(np.mean((model.predict(new_X) - means) ** 2, axis=0)) / means.std(axis=0)
    assert np.all(missed < [0.15, 0.15, 0.3])
    if model.interval is not None:
        lower, upper = model.interval(new_X, 0.9)
        coverage = np.mean((lower <= new_Y) & (new_Y <= upper), axis=0)
        error = np.sqrt(0.09 * (1 / 400 + 1 / 1000))
        assert coverage[0] == pytest.approx(0.9, abs=3 * error)
        assert np.all(coverage[1:] > 0.9 - 3 * error)


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_baselines_forecast_does_not_depend_on_units(method):
    X, Y, _ = rows(0, 100)
    units, stretch = np.array([1024, 2**-10, 1, 8]), np.array([2**20, 1, 1])
    plain, scaled = fitted(method, X, Y), fitted(method, X * units, Y * stretch)
    np.testing.assert_allclose(scaled.predict(X * units) / stretch, plain.predict(X), rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("events", [0, 1])
def test_it_survives_idle_responses_and_constant_or_repeated_predictors(method, events):
    X, Y, _ = rows(0, 60)
    X[:, 2], X[:, 3], Y[:, 1:] = 0.1, X[:, 0], 0
    Y[:events, 1:] = 1
    model = fitted(method, X, Y)
    means = model.predict(X + np.array([0, 0, 5, 0]))
    assert not model.selected[:, 2].any()
    assert np.sqrt(np.mean((means[:, 0] - Y[:, 0]) ** 2)) < 1.3
    assert np.all(means[:, 1:].mean(axis=0) < 0.3)


def test_methods_are_named_in_any_case_and_others_are_refused():
    assert check_methods(["hgt", "FS-GLM", "HGT"]) == ("FS-GLM", "HGT")
    with pytest.raises(InputError, match="'ridge'; choose from FS-GLM"):
        check_methods(["ridge"])
