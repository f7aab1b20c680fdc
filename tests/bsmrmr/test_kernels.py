import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import stats
from scipy.special import log_expit

from bsmrmr import BSMRMR
from bsmrmr.sampler import numerics, vectors
from bsmrmr.sampler.design import correlate, multiply, pack, sum_by_level, weighted_gram
from bsmrmr.sampler.state import COUNT, FLAG
from bsmrmr.sampler.steps.discrete import draw_seen_links


def test_the_vector_loops_cover_every_length_and_no_more():
    @numba.njit
    def run(a, b, added, assigned):
        vectors.add(added, 3.0, b)
        vectors.assign(assigned, 3.0, b)
        return vectors.dot(a, b)

    for n in range(40):
        a, b = np.random.default_rng(n).standard_normal((2, 41))
        added, assigned = a.copy(), a.copy()
        assert run(a[:n], b[:n], added[:n], assigned[:n]) == pytest.approx(a[:n] @ b[:n])
        np.testing.assert_allclose(added, np.append(a[:n] + 3 * b[:n], a[n:]))
        np.testing.assert_allclose(assigned, np.append(3 * b[:n], a[n:]))


def test_exp_log_and_cholesky_agree_with_numpy_though_the_sampler_holds_private_copies():
    rows = np.random.default_rng(0).standard_normal((20, 2))
    BSMRMR("normal", draws=20, burn_in=20, check_convergence=False).fit(rows[:, :1], rows[:, 1])

    @numba.njit
    def run(x, out, matrix):
        for i in range(len(x)):
            out[0, i], out[1, i] = numerics.exp(x[i]), numerics.log(np.exp(x[i]))
        return numerics.cholesky(matrix)

    x, out = np.linspace(-699, 699, 5001), np.empty((2, 5001))
    matrix = np.cov(np.random.default_rng(0).standard_normal((15, 40)))
    expected = np.linalg.cholesky(matrix).T
    assert run(x, out, matrix) == pytest.approx(np.log(np.diag(expected)).sum())
    np.testing.assert_allclose(np.triu(matrix), expected, atol=1e-12)
    np.testing.assert_allclose(out[0], np.exp(x), rtol=1e-12)
    np.testing.assert_allclose(out[1], x, atol=1e-12)


def test_a_packed_design_multiplies_as_the_matrix_does():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((90, 5)) * (rng.random((90, 5)) < [1, 0.5, 0.1, 0.05, 0.02])
    design = pack(((np.flatnonzero(x), x[x != 0]) for x in X.T), np.arange(90) // 40)
    columns, coef, weights = np.arange(5), rng.standard_normal(5), rng.random(90)
    fitted, score, gram = np.empty(90), np.empty(5), np.zeros((5, 5))
    multiply(design, columns, coef, fitted)
    correlate(design, columns, weights, score)
    weighted_gram(design, columns, weights, np.zeros(90), gram)
    np.testing.assert_allclose(fitted, X @ coef)
    np.testing.assert_allclose(score, weights @ X)
    np.testing.assert_allclose(gram, np.triu(X.T * weights @ X))
    level, sums = rng.integers(7, size=90), np.zeros((5, 7))
    sum_by_level(design, columns, weights, level, sums)
    np.testing.assert_allclose(sums, X.T * weights @ np.eye(7)[level])


@pytest.mark.parametrize(
    ("family", "y", "mean", "sd"),
    [
        (COUNT, 0, 3.0, 2.0),
        (COUNT, 0, -25.0, 1.0),
        (COUNT, 5, -6.0, 0.5),
        (COUNT, 1e6, 0.0, 1.0),
        (COUNT, 1e6, 13.8, 1e-3),
        (FLAG, 1, -12.0, 3.0),
        (FLAG, 0, 0.5, 8.0),
    ],
)
def test_a_link_is_drawn_from_its_conditional_even_far_from_the_prior(family, y, mean, sd):
    n = 2000
    links = np.full((1, 1, n), mean + sd)
    prior = np.full((1, 1, n), mean), np.full((1, 1, 1), sd**-2)
    seen, scratch = np.full((1, n), float(y)), np.ones((7, n))
    draw_seen_links(np.random.default_rng(0), np.array([family]), seen, prior, links, scratch, 30)
    grid = np.linspace(-12, 12, 20_001) * links.std() + links.mean()
    density = y * grid - np.exp(grid) if family == COUNT else log_expit((2 * y - 1) * grid)
    density -= 0.5 * ((grid - mean) / sd) ** 2
    total = np.cumsum(np.exp(density - density.max()))
    assert (
        stats.kstest(links.ravel(), lambda x: np.interp(x, grid, total / total[-1])).pvalue > 1e-3
    )


def test_compiling_says_so_once_and_needs_no_cache_directory(tmp_path):
    """A file stands where each cache directory would go, which stops even the superuser."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "double.py").write_text(
        "from bsmrmr.compiling import announce_compilation, kernel\n"
        "@kernel()\n"
        "def double(x):\n"
        "    return 2 * x\n"
        "with announce_compilation('a kernel'):\n"
        "    print(double(2), double(0.5))\n"
    )
    blocked = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], f"{tmp_path}/__pycache__/x")
    done = subprocess.run(
        [sys.executable, tmp_path / "double.py"],
        env={**os.environ, **blocked},
        capture_output=True,
        text=True,
    )
    assert done.stdout == "4 1.0\n"
    assert done.stderr.count("Compiling a kernel") == 1


@pytest.fixture
def scaled(tmp_path):
    """Runs a cached kernel that calls into a second file, which reads a constant of a third."""
    package = tmp_path / "kernels"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "factor.py").write_text("FACTOR = 2\n")
    header = "from bsmrmr.compiling import kernel\nfrom kernels.{} import {}\n@kernel()\n"
    (package / "inner.py").write_text(
        header.format("factor", "FACTOR") + "def scale(x):\n    return FACTOR * x\n"
    )
    (package / "outer.py").write_text(
        header.format("inner", "scale") + "def call(x):\n    return scale(x)\n"
    )
    code = "from kernels.outer import call; print(call(1), len(call.stats.cache_hits))"
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    return lambda: subprocess.check_output(
        [sys.executable, "-Bc", code], cwd=tmp_path, env=env, text=True
    ).split()


def test_a_cached_kernel_follows_an_edit_to_what_it_inlines(scaled, tmp_path):
    assert [scaled(), scaled()] == [["2", "0"], ["2", "1"]]
    (tmp_path / "kernels" / "factor.py").write_text("FACTOR = 3\n")
    assert scaled() == ["3", "0"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_rebuilt(scaled, tmp_path, suffix):
    scaled()
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[:40])
    assert [scaled(), scaled()] == [["2", "0"], ["2", "1"]]
