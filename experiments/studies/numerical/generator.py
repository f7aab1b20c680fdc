"""The paper's simulated data: precision matrices Ω₁ to Ω₅ and coefficient patterns B₁ to B₄.

The paper leaves out the predictors' variance, the coefficients' range and the observation noise.
The values here give errors close to those in its tables.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import expit, ndtr

from bsmrmr.arrays import Floats, Ints

NOISE_SD = 0.1
Flags = Literal["bernoulli", "threshold"]

# One string a group, with * for a predictor that matters.
_PATTERNS = {
    1: ("**00*", "00000", "**00*", "00000"),
    2: ("00000", "**00*", "**00*", "00000"),
    3: ("00000*****", "0" * 20, "*****00000", "0" * 10, "*****" + "0" * 15, "0" * 10),
    4: ("0" * 20, "00000*****", "*****00000", "*****" + "0" * 15, "0" * 10, "0" * 10),
}


@dataclass(frozen=True)
class Setting:
    """One cell of the study.

    Attributes:
        precision: 1 to 5, for Ω₁ to Ω₅.
        coefficients: 1 or 2 (20 predictors, 6 responses); 3 or 4 (80 predictors, 15 responses).
        rows: the training rows.
        flags: "bernoulli" is the paper's model; "threshold" sets a flag where its ξ is above 0,
            which its error rates suggest that it did.
    """

    precision: int = 1
    coefficients: int = 1
    rows: int = 100
    test_rows: int = 100
    flags: Flags = "bernoulli"

    def __post_init__(self) -> None:
        if self.precision not in range(1, 6) or self.coefficients not in _PATTERNS:
            raise ValueError("precision must be 1 to 5, and coefficients 1 to 4")
        if self.flags not in ("bernoulli", "threshold"):
            raise ValueError(f"flags must be 'bernoulli' or 'threshold', not {self.flags!r}")


@dataclass(frozen=True, eq=False)
class Dataset:
    """Training and test rows with the truth behind them. There is no intercept."""

    setting: Setting
    families: list[str]
    groups: Ints  # (p,)
    coef: Floats  # (q, p), as an estimator's `coef_`
    precision: Floats  # (q, q)
    X: Floats
    Y: Floats
    X_test: Floats
    Y_test: Floats

    def true_means(self) -> Floats:
        """(test rows, q): what the true parameters predict, the floor for any method's error."""
        link, variance = self.X_test @ self.coef.T, np.diag(np.linalg.inv(self.precision))
        nodes, weights = np.polynomial.hermite_e.hermegauss(80)
        spread = link[..., None] + np.sqrt(variance)[:, None] * nodes
        if self.setting.flags == "bernoulli":
            chance = expit(spread) @ weights / weights.sum()
        else:
            chance = ndtr(link / np.sqrt(variance))
        family = np.array(self.families)
        rate = np.exp(link + variance / 2)
        return np.select([family == "normal", family == "poisson"], [link, rate], chance)


def precision_matrix(rng: np.random.Generator, scenario: int, q: int) -> Floats:
    """Ω₁ banded, Ω₂ that permuted, Ω₃ decaying, Ω₄ random blocks of three, Ω₅ one block of four."""
    if scenario == 3:
        return np.asarray(toeplitz(0.5 ** np.arange(q)))
    if scenario == 5:
        matrix = np.zeros((q, q))
        matrix[:4, :4] = 0.5
    elif scenario == 4:
        block = rng.permutation(q) // 3
        matrix = 0.4 * (block[:, None] == block)
    else:
        order = rng.permutation(q) if scenario == 2 else np.arange(q)
        matrix = toeplitz(np.pad([1.0, 0.5, 0.3, 0.1], (0, q - 4)))[np.ix_(order, order)]
    np.fill_diagonal(matrix, 1.0)
    return matrix


def generate(setting: Setting, rng: np.random.Generator, *, edges: bool = True) -> Dataset:
    """Without `edges`, Ω is the identity whatever the setting says."""
    pattern = _PATTERNS[setting.coefficients]
    matters = np.array([mark == "*" for mark in "".join(pattern)])
    each, bound = (2, 0.9) if len(matters) == 20 else (5, 0.5)
    q, n = 3 * each, setting.rows + setting.test_rows
    coef = np.where(matters, rng.uniform(-bound, bound, (q, len(matters))), 0.0)
    precision = precision_matrix(rng, setting.precision, q) if edges else np.eye(q)
    X = rng.standard_normal((n, len(matters)))
    root = np.linalg.cholesky(np.linalg.inv(precision))
    values, rates, odds = np.split(X @ coef.T + rng.standard_normal((n, q)) @ root.T, 3, axis=1)
    Y = np.column_stack(
        [
            values + NOISE_SD * rng.standard_normal(values.shape),
            rng.poisson(np.exp(rates)),
            odds > 0 if setting.flags == "threshold" else rng.random(odds.shape) < expit(odds),
        ]
    ).astype(np.float64)
    families = [family for family in ("normal", "poisson", "bernoulli") for _ in range(each)]
    groups = np.repeat(np.arange(len(pattern)), [len(group) for group in pattern])
    train, test = slice(setting.rows), slice(setting.rows, None)
    return Dataset(setting, families, groups, coef, precision, X[train], Y[train], X[test], Y[test])
