"""The size and the shape of the noise, learned from forecast errors as they come."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import special

from offload.forecast import settings
from offload.forecast.arrays import Floats, Ints, padded, paired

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
        logs = padded(self.log_factor, max(len(self.log_factor), groups.max(initial=0)) + 1)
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

    # Columns: the batch, the group, the part in standard deviations, the rest, and the level.
    errors: Floats = field(default_factory=lambda: np.zeros((0, 5)))

    def add(self, now: int, groups: Ints, errors: Floats, sd: Floats, level: Floats) -> None:
        body = np.clip(errors / sd, -settings.OUTLIER, settings.OUTLIER)
        new = np.column_stack([np.full(len(errors), now), groups, body, errors - body * sd, level])
        self.errors = np.vstack([self.errors, new])[-settings.MOST_ERRORS :]

    def table(self, now: int, group: Ints, level: Floats) -> tuple[Floats, Ints]:
        """(2, lines, SCORES): both parts of the error at each quantile; and each row's line.

        A row draws mostly on the errors of its own group, at levels like its own.
        """
        steps, step = np.unique(np.round(level / settings.TAIL_SPAN), return_inverse=True)
        _, first, line = np.unique(paired(group, step), return_index=True, return_inverse=True)
        quantiles = _tabulator(np.asarray(self.errors, float).tobytes(), now)
        table = np.empty((2, len(first), len(SCORES)), np.float32)
        for place, row in enumerate(first):
            table[:, place] = quantiles(
                int(group[row]), float(steps[step[row]] * settings.TAIL_SPAN)
            )
        return table, line


# A strategy draws many times between two updates. The cache is kept outside the forecaster, whose
# content identifies it in checkpoints.
@lru_cache(maxsize=16)
def _tabulator(errors: bytes, now: int) -> Callable[[int, float], Floats]:
    """From a group and a level to their line of `Tails.table`."""
    count, chances = settings.TAIL_PRIOR_COUNT, special.ndtr(SCORES)
    # The normal prior joins the errors, as scores of no batch, group or level.
    prior = np.full((len(SCORES), 5), np.nan)
    prior[:, 2], prior[:, 3] = SCORES, 0
    rows = np.vstack([np.frombuffer(errors).reshape(-1, 5), prior])
    # Only errors that were cut at `settings.OUTLIER` are tied, and have a rest.
    order = np.argsort(rows[:, 2] + 1e-6 * np.arctan(rows[:, 3]))
    batch, groups, body, rest, levels = rows.T.take(order, axis=1)
    normal = np.append(np.zeros(len(rows) - len(prior)), count * np.diff(chances, prepend=0))[order]
    values = np.array([body, rest], np.float32)

    @lru_cache(maxsize=32)
    def weights(level: float) -> tuple[Floats, Floats]:
        """Each error's weight, and the distribution function of all groups together."""
        distance = np.square((levels - level) / settings.TAIL_SPAN) / 2
        weight = np.exp((batch - now) / settings.TAIL_MEMORY - distance)
        sums = np.cumsum(np.fmax(weight, normal))
        return weight, sums / sums[-1]

    @lru_cache(maxsize=512)
    def quantiles(group: int, level: float) -> Floats:
        weight, of_all = weights(level)
        members = np.flatnonzero(groups == group)
        own = np.append(0, np.cumsum(weight[members]))
        # The group's own errors get their share once they outweigh the prior.
        own *= settings.TAIL_OWN_SHARE / (own[-1] + count)
        steps = np.diff(np.concatenate([[0], members, [len(rows)]]))
        mixed = np.repeat(own, steps) + (1 - own[-1]) * of_all
        return np.asarray(values.take(np.searchsorted(mixed, chances), axis=1, mode="clip"))

    return quantiles
