"""The quick ways to draw and tabulate errors, against their definitions."""

import numpy as np
from scipy import special

from offload.forecast import kernels, settings
from offload.forecast.errors import Error
from offload.forecast.levels.noise import SCORES, Tails


def test_the_compiled_loops_add_an_errors_values():
    rng = np.random.default_rng(0)
    # Whole steps of the table, so that rounding cannot differ; many sums lie past its ends.
    normals = SCORES[rng.integers(len(SCORES), size=(5, 50))].astype(np.float32)
    first, second, lines = rng.integers([[5], [5], [2]], size=(3, 20))
    table = rng.standard_normal((2, 2, len(SCORES)), np.float32)
    error, out = Error(first, rng.random(20), table, lines), np.ones((20, 50), np.float32)
    kernels.add_resampled(out, error.sds, normals, (first, second), table, lines)
    kernels.add_normal(out, error.sds, normals, first)
    expected = 1 + error.values(normals[first] + normals[second]) + error.sds * normals[first]
    np.testing.assert_allclose(out, expected, atol=1e-5)


def test_a_groups_own_outliers_get_their_share_of_its_tail():
    tails, count, prior = Tails(), 100, settings.TAIL_PRIOR_COUNT
    errors = np.repeat([10.0, 5.0, 0.0], [10, 20, 2 * count - 30])  # the outliers are group 0's
    tails.add(0, np.repeat([0, 1], count), errors, np.ones(2 * count), np.zeros(2 * count))
    table, lines = tails.table(0, np.array([1, 0]), np.zeros(2))
    own = settings.TAIL_OWN_SHARE * count / (count + prior)
    of_all = (1 - own) / (2 * count + prior)
    for size, larger in ((7, 10), (4.6, 30)):
        chances = (table.sum(axis=0)[lines] > size) @ np.diff(special.ndtr(SCORES), prepend=0)
        expected = larger * np.array([of_all, of_all + own / count])
        np.testing.assert_allclose(chances, expected, rtol=0.06)
