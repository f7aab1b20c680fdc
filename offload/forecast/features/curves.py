"""How a response grows with a task's size: an overhead, then a power of the size, give or take.

On log scales a kind follows `level + power × log(size + knee)`, plus a smooth departure from that
form. A knee cannot be a coefficient of a linear model, so each kind's curve is found here, as the
posterior mean over a grid of knees, and the model starts from it.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from offload.forecast import settings
from offload.forecast.arrays import Floats, Ints, group_codes, group_means, group_sums, pooled_sd

# The grids on which the posterior is computed.
_KNEES, _KNEE_MARGIN = 24, 5.0
_RISES = (0.7, 1.5, 4.0)  # from the overhead to a ceiling
_LEVEL_SD = 10.0
_MOST_SIZES = 24  # more are averaged in bins
_STEPS = np.array([0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0])  # beyond the sizes seen
_SIZES, _MEANS, _SDS = range(3)


@dataclass(frozen=True)
class Curves:
    """`tables` is (kinds, 3, points): log sizes, the curve there, and its standard deviation.

    A curve averages 0 over its kind's records. The deviation is of the rise from the nearest size
    that was seen. A new kind, which has the code -1, gets the average of all kinds.
    """

    tables: Floats

    @classmethod
    def learn(cls, y: Floats, kind: Ints, node: Ints, size: Floats, ceiling: float) -> Curves:
        """`ceiling` is the prior chance that a kind stops growing at some size."""
        y = _without_nodes(y, kind, node, size)
        seen = ~np.isnan(y + size)
        members = (seen & (kind == code) for code in range(int(kind.max()) + 1))
        unmeasured = _fit(np.array([np.nanmean(size)]), np.zeros(1), ceiling)
        tables = [_fit(size[own], y[own], ceiling) if own.any() else unmeasured for own in members]
        return cls(np.array(tables))

    def mirrored(self) -> Curves:
        """The curves of the response's reciprocal."""
        tables = self.tables.copy()
        tables[:, _MEANS] *= -1
        return Curves(tables)

    def mean(self, kind: Ints, size: Floats) -> Floats:
        return self._at(_MEANS, kind, size)

    def sd(self, kind: Ints, size: Floats) -> Floats:
        """Where the size is unknown, this is the curve's spread over the sizes that were seen."""
        spreads = self.tables[:, _MEANS, len(_STEPS) : -len(_STEPS)].std(axis=1)
        unknown = np.append(spreads, np.mean(spreads))[kind]
        return np.where(np.isnan(size), unknown, self._at(_SDS, kind, size))

    def power(self, kind: Ints, size: Floats) -> Floats:
        """The slope on log scales: near 0 where the overhead rules, and near 1 where work does."""
        return (self.mean(kind, size + 1) - self.mean(kind, size - 1)) / 2

    def _at(self, part: int, kind: Ints, size: Floats) -> Floats:
        """Interpolate, and go straight on past either end."""
        xs, ys = self.tables[:, _SIZES], self.tables[:, part]
        right = (xs[kind, 1:-1] < size[:, None]).sum(axis=1) + 1
        x, y = xs[kind, right], ys[kind, right]
        out: Floats = y + (size - x) * (y - ys[kind, right - 1]) / (x - xs[kind, right - 1])
        if (new := kind < 0).any():
            distinct, back = np.unique(size[new], return_inverse=True)
            each = (self._at(part, np.full(len(distinct), k), distinct) for k in range(len(xs)))
            out[new] = (sum(each, np.zeros(len(distinct))) / len(xs))[back]
        return out


def held_out_sd(y: Floats, kind: Ints, node: Ints, size: Floats, ceiling: float) -> Floats:
    """(kinds + 1,): how far each kind's largest inputs lie from a curve fitted to its others."""
    y, size = _without_nodes(y, kind, node, size), size.round(3)
    squares, counts = np.zeros((2, int(kind.max()) + 2))
    for code in np.unique(kind):
        own = (kind == code) & ~np.isnan(y + size)
        sizes = np.unique(size[own])
        if count := round(settings.HELD_OUT * len(sizes)):
            held, rest = own & (size >= sizes[-count]), own & (size < sizes[-count])
            curve = Curves(_fit(size[rest], y[rest], ceiling)[None])
            errors = y[held] - y[rest].mean() - curve.mean(0 * kind[held], size[held])
            squares[code] = np.sum(group_means(group_codes(size[held]), errors) ** 2)
            counts[code] = count
    return np.asarray(pooled_sd(squares, counts, settings.NOISE_SD, settings.PRIOR_COUNT))


def _fit(size: Floats, y: Floats, ceiling: float) -> Floats:
    """One kind's table. Given the knee and the three spreads, the posterior is normal."""
    x, target, noise = _binned(size, y - y.mean())
    inner = np.sort(np.concatenate([x, (x[1:] + x[:-1]) / 2]))
    grid = np.concatenate([x[0] - _STEPS[::-1], inner, x[-1] + _STEPS])
    seen = np.searchsorted(grid, x)
    nearest = seen[np.abs(grid[:, None] - x).argmin(axis=1)]
    bent, odds = _shapes(grid, x[0], x[-1], ceiling)
    bent -= bent[:, seen].mean(axis=1, keepdims=True)
    distance = np.sqrt(3) * np.abs(grid[:, None] - grid) / settings.DEPARTURE_SPAN
    alike = (1 + distance) * np.exp(-distance)  # Matérn 3/2
    unlike, shape = 1 - alike[np.arange(len(grid)), nearest], bent[:, seen]
    gap, shape_rise = target - shape, bent - bent[:, nearest]

    scores, means, variances = [], [], []
    for (departure, q), (input_sd, r) in itertools.product(
        settings.DEPARTURE_SDS, settings.INPUT_SDS
    ):
        # All shapes share this covariance, so it is inverted once. The power then enters as the
        # coefficient of a Bayesian regression on the shape.
        across = departure**2 * alike[:, seen] + _LEVEL_SD**2
        covariance, rise = across[seen] + np.diag(noise + input_sd**2), across - across[nearest]
        inverse = np.linalg.inv(covariance)
        misfit = (gap @ inverse * gap).sum(axis=1) + np.linalg.slogdet(covariance)[1]
        weighted, smoother = shape @ inverse, inverse @ across.T
        departure_variance = 2 * departure**2 * unlike - (rise @ inverse * rise).sum(axis=1)
        unexplained = (shape_rise - weighted @ rise.T) ** 2
        for power_sd, p in settings.POWER_SDS:
            precision = power_sd**-2 + (weighted * shape).sum(axis=1)
            excess = (weighted * gap).sum(axis=1) / precision  # of the power over 1
            gain = excess**2 * precision - np.log(power_sd**2 * precision)
            scores.append(np.log(p * q * r * odds) + (gain - misfit) / 2)
            means.append((1 + excess[:, None]) * bent + (gap - excess[:, None] * shape) @ smoother)
            variances.append(departure_variance + unexplained / precision[:, None])
    weights, each = special.softmax(np.concatenate(scores)), np.concatenate(means)
    mean = weights @ each
    between = (each - mean) - (each - mean)[:, nearest]
    sd = np.sqrt(np.maximum(weights @ (np.concatenate(variances) + between**2), 0))
    table = np.array([grid, mean - np.interp(size, grid, mean).mean(), sd])
    # Repeating inner points gives every kind's table the same length.
    inside = np.linspace(0, len(inner) - 1, 2 * _MOST_SIZES - 1).round().astype(np.intp)
    steps = np.arange(len(_STEPS))
    return table[:, np.concatenate([steps, len(steps) + inside, len(steps) + len(inner) + steps])]


def _shapes(grid: Floats, low: float, high: float, ceiling: float) -> tuple[Floats, Floats]:
    """(shapes, points): lines that bend up at a knee, some only as far as a ceiling; and priors."""
    knees = np.linspace(low - _KNEE_MARGIN, high + _KNEE_MARGIN, _KNEES)[:, None]
    rising = np.logaddexp(grid, knees)
    capped = [rising[::2] - np.logaddexp(grid, knees[::2] + rise) for rise in _RISES]
    bent = np.vstack([rising, *capped])
    count = len(bent) - _KNEES
    return bent, np.repeat([(1 - ceiling) / _KNEES, ceiling / count], [_KNEES, count])


def _binned(size: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """The distinct sizes in order, the mean at each, and that mean's variance."""
    distinct, bins = np.unique(size.round(2), return_inverse=True)
    if len(distinct) > _MOST_SIZES:
        steps = ((size - size.min()) / np.ptp(size) * (_MOST_SIZES - 1)).round()
        bins = np.unique(steps, return_inverse=True)[1]
    counts, means = np.bincount(bins), group_means(bins, y)
    squares = group_sums(bins, (y - means[bins]) ** 2)
    # Short runs are more erratic, so each size has a variance of its own, drawn towards the rest.
    usual = squares.sum() / max(len(y) - len(counts), 1)
    return group_means(bins, size), means, (squares + 4 * usual) / (counts + 3) / counts


def _without_nodes(y: Floats, kind: Ints, node: Ints, size: Floats) -> Floats:
    """`y` less each node's effect, found beside a straight line in `size` for each kind."""
    size = np.where(np.isnan(y), np.nan, size)
    x = np.nan_to_num(size - group_means(kind, size)[kind])
    spread = np.maximum(group_means(kind, x * x), 1e-12)
    adjusted = y
    for _ in range(10):
        centred = adjusted - group_means(kind, adjusted)[kind]
        residual = centred - (group_means(kind, x * np.nan_to_num(centred)) / spread)[kind] * x
        adjusted = adjusted - group_means(node, residual)[node]
    return adjusted
