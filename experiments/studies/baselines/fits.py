"""What every method is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bsmrmr.arrays import Bools, Floats, Ints

LARGEST_LINK = 30.0  # A wild extrapolation then gives a huge count, but not an infinite one.


@dataclass(frozen=True, eq=False)
class Sample:
    """Training rows: X (n, p), Y (n, q), a family for each response, a group for each predictor."""

    X: Floats
    Y: Floats
    families: Sequence[str]
    groups: Ints


@dataclass(frozen=True)
class Sweeps:
    """The length of a chain. As in the paper, `total` includes the burn-in."""

    total: int = 10_000
    burn_in: int = 2_000

    @property
    def kept(self) -> int:
        return self.total - self.burn_in


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted method. What a method does not estimate is None.

    Attributes:
        selected: (q, p): the coefficients that it holds to be non-zero.
        predict: from X to means (rows, q), a probability for a flag.
        coef: (q, p), on the scale of the links.
        precision, edges: (q, q).
        interval: from X and a level to the ends of the predictive interval, each (rows, q).
        coef_draws, precision_draws: (draws, q, p) and (draws, q, q).
    """

    selected: Bools
    predict: Callable[[Floats], Floats]
    coef: Floats | None = None
    precision: Floats | None = None
    edges: Bools | None = None
    interval: Callable[[Floats, float], tuple[Floats, Floats]] | None = None
    coef_draws: Floats | None = None
    precision_draws: Floats | None = None


def standardise(X: Floats) -> tuple[Floats, Floats, Floats]:
    """The scaled columns, their means and their spreads. A constant column becomes exactly 0."""
    varies = np.ptp(X, axis=0) > 0
    centre = np.where(varies, X.mean(axis=0), X[0])
    spread = np.where(varies, X.std(axis=0), 1.0)
    return (X - centre) / spread, centre, spread


def inverse_link(family: str, link: Floats) -> Floats:
    if family == "normal":
        return link
    mean: Floats = np.exp(np.minimum(link, LARGEST_LINK)) if family == "poisson" else expit(link)
    return mean


def glm_means(families: Sequence[str], links: Floats) -> Floats:
    return np.column_stack([inverse_link(f, links[:, r]) for r, f in enumerate(families)])


def flag_interval(chance: Floats, level: float) -> Floats:
    """(2, rows): a flag's central interval holds each value that is likelier than one tail."""
    tail = (1 - level) / 2
    return np.array([chance > 1 - tail, chance > tail], dtype=float)
