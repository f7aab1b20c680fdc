"""The size and the shape of the noise, learned from forecast errors as they come."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from offload.forecast import settings
from offload.forecast.arrays import Floats, Ints, padded

# The normal scores at which a distribution is tabulated.
SCORES = np.linspace(-4.5, 4.5, 1025)
_LARGEST_SQUARE = 2.5**2
_MEAN_SQUARE = 0.978  # of a standard normal, with squares cut to that


@dataclass
class Scale:
    """A factor on the noise's variance for each group, such as each node.

    It takes one step of Fisher scoring with each batch, on winsorised errors, and old batches
    are discounted.
    """

    log_factor: Floats = field(default_factory=lambda: np.zeros(0))
    information: Floats = field(default_factory=lambda: np.zeros(0))

    def of(self, groups: Ints) -> Floats:
        """The factor is 1 for a group that has not been seen."""
        logs: Floats = np.append(padded(self.log_factor, groups.max(initial=0) + 1), 0)
        return np.exp(logs[groups])

    def learn(self, groups: Ints, squares: Floats, noise: Floats, other: Floats) -> Floats:
        """The errors' `squares` should average `noise` + `other`. Returns the new `noise`."""
        size = max(len(self.log_factor), groups.max(initial=-1) + 1)
        share = noise / (noise + other)
        excess = np.minimum(squares / (noise + other), _LARGEST_SQUARE) / _MEAN_SQUARE - 1
        added = np.bincount(groups, share**2, size)
        kept = 1 - (added > 0) / settings.NOISE_MEMORY
        self.information = padded(self.information, size) * kept + added
        change = np.bincount(groups, share * excess, size)
        change = np.clip(change / (self.information + 1 + settings.PRIOR_COUNT), -1, 1)
        self.log_factor = padded(self.log_factor, size) + change
        return np.asarray(noise * np.exp(change[groups]))


@dataclass
class Correlation:
    """Between the errors of one batch. A bad day slows erratic tasks more than steady ones, which
    a shock of one size for all cannot express."""

    products: float = 0.0  # of two errors, summed over the batches with a discount
    squares: float = 0.0

    @property
    def value(self) -> float:
        return float(np.clip(self.products / (self.squares + settings.PRIOR_COUNT), 0, 1))

    def learn(self, groups: Ints, scores: Floats) -> None:
        """From errors in standard deviations, of which those in one group are compared."""
        scores, counts = scores.clip(-settings.OUTLIER, settings.OUTLIER), np.bincount(groups)
        if (several := counts > 1).any():
            sums, squares = (np.bincount(groups, each)[several] for each in (scores, scores**2))
            count, kept = counts[several], 1 - 1 / settings.TAIL_MEMORY
            self.products = kept * self.products + np.mean(
                (sums**2 - squares) / count / (count - 1)
            )
            self.squares = kept * self.squares + np.mean(squares / count)


@dataclass
class Tails:
    """Recent errors, to be resampled: filtered historical simulation (Barone-Adesi, Giannopoulos
    and Vosper, 1999, "VaR without correlations for portfolios of derivative securities").

    An error is kept in standard deviations up to `settings.OUTLIER`, and the rest as it was: a
    stall that tripled a steady task would not multiply an erratic one by a million.
    """

    # Columns: the batch, the group, the part in standard deviations, and the rest.
    errors: Floats = field(default_factory=lambda: np.zeros((0, 4)))

    def add(self, now: int, groups: Ints, errors: Floats, sd: Floats) -> None:
        body = np.clip(errors / sd, -settings.OUTLIER, settings.OUTLIER)
        new = np.column_stack([np.full(len(errors), now), groups, body, errors - body * sd])
        self.errors = np.vstack([self.errors, new])[-settings.MOST_ERRORS :]

    def table(self, now: int, groups: Ints) -> Floats:
        """(2, groups, SCORES): both parts of the error, at each quantile of each group's errors."""
        count = settings.TAIL_PRIOR_COUNT
        chances = np.diff(special.ndtr(SCORES), prepend=0)
        normal = np.column_stack([0 * SCORES + now, 0 * SCORES - 2, SCORES, 0 * SCORES])
        batch, group, body, rest = np.vstack([self.errors, normal]).T
        weight = np.exp((batch - now) / settings.TAIL_MEMORY)
        weight[len(self.errors) :] = count * chances
        order, table = np.lexsort((rest, body)), np.empty((2, len(groups), len(SCORES)), np.float32)
        for place, code in enumerate(groups):
            own = weight * (group == code)
            # The group's own errors get their share once they outweigh the prior.
            share = settings.TAIL_OWN_SHARE * own.sum() / (own.sum() + count)
            mixed = share * own / (own.sum() or 1) + (1 - share) * weight / weight.sum()
            at = np.searchsorted(np.cumsum(mixed[order]), special.ndtr(SCORES))
            chosen = order[at.clip(max=len(order) - 1)]
            table[:, place] = body[chosen], rest[chosen]
        return table
