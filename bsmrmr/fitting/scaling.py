"""Standardised units, in which the priors make sense whatever units the caller uses.

Predictors get a standard deviation of 1. A response is scaled, on its link scale, to its residual
spread, because the priors of Ω and σ² keep a residual from falling far below 1.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from bsmrmr.arrays import Floats, Ints
from bsmrmr.fitting.pilot import Pilot, Regressions
from bsmrmr.inputs.schema import Rows, Schema

_LEAST_RESIDUAL = 1e-4  # As a share of the response's own spread: an exact fit has no scale.
_MOST_PILOT_ROWS = 20_000
# The unit, in residual standard deviations. The priors expect Σᵣᵣ and σ² each to be near 1. That of
# Ω also adds about q/n to Σᵣᵣ, which with a larger unit would raise a count's mean too far.
_UNIT = math.sqrt(0.5)


@dataclass(frozen=True)
class Scaling:
    """link = offset + centre + scale · ξ, and ξ is regressed on (X[:, kept] − shift) / spread."""

    kept: Ints  # the predictors that vary, sorted by group
    shift: Floats  # (kept,): 0 for a column that is mostly zeros, so that it stays so
    spread: Floats  # (kept,)
    centre: Floats  # (q,)
    scale: Floats  # (q,)
    width: Floats  # (q,): the unit of the intercept's prior, in standardised units
    guess: Floats  # (kept + 1, q): the pilot's coefficients and intercept, standardised


class _Response(NamedTuple):
    centre: float
    scale: float
    width: float
    coef: Floats


def _log_count_moments(mean_log: Floats) -> tuple[Floats, Floats]:
    """For Poisson counts whose log(y + ½) has this mean: its variance, and slope in log rate."""
    log_rates, counts = np.linspace(-9.0, 4.0, 80), np.arange(150.0)[:, None]
    mass = np.exp(counts * log_rates - np.exp(log_rates) - gammaln(counts + 1.0))
    means = (mass * np.log(counts + 0.5)).sum(axis=0)
    variances = (mass * (np.log(counts + 0.5) - means) ** 2).sum(axis=0)
    variance = np.where(
        mean_log < means[-1], np.interp(mean_log, means, variances), np.exp(-np.abs(mean_log))
    )
    return variance, np.interp(mean_log, means, np.gradient(means, log_rates))


def _scale_count(y: Floats, offset: Floats, pilot: Pilot, fitted: Floats) -> _Response:
    """What is left of the residual variance once the Poisson's own is taken out."""
    logs = np.log(y + 0.5) - offset
    variances, slopes = _log_count_moments(offset + logs.mean() + fitted - fitted.mean())
    own, slope = float(variances.mean()), max(math.sqrt(np.mean(slopes**2)), 0.05)
    least = min(0.25 * own / slope**2, 0.09)
    left = min((pilot.sd**2 - own) / slope**2, max(4.0, pilot.sd**2))
    scale = math.sqrt(max(_UNIT**2 * left, least))
    centre = min(float(logs.mean()), math.log((y.sum() + 0.5) / np.exp(offset).sum()))
    return _Response(centre, scale, max(float(logs.std()), 0.3), pilot.coef / max(slope, 0.5))


def _scale_response(
    family: str, y: Floats, offset: Floats, pilots: list[Regressions], X: Floats
) -> _Response:
    if family == "bernoulli":
        return _Response(0.0, 1.0, 1.0, 4.0 * pilots[0].fit(y).coef)
    linked = y if family == "normal" else np.log(y + 0.5 * (family == "poisson"))
    linked = linked - offset
    fits = [regressions.fit(linked) for regressions in pilots]
    pilot = Pilot(fits[0].coef, min(fit.sd for fit in fits))
    if family == "poisson":
        return _scale_count(y, offset, pilot, X @ pilot.coef)
    centre, width = float(linked.mean()), float(linked.std())
    if width <= 1e-14 * abs(centre) or width < 1e-100:
        width = 1e-6 * (abs(centre) if family == "normal" and abs(centre) > 1e-90 else 1.0)
        return _Response(centre, width, width, 0.0 * pilot.coef)
    scale = _UNIT * max(pilot.sd, _LEAST_RESIDUAL * width)
    return _Response(centre, scale, width, pilot.coef)


def standardise_predictors(schema: Schema, X: Floats) -> tuple[Ints, Floats, Floats]:
    """`Scaling`'s kept, shift and spread."""
    mean, spread = X.mean(axis=0), X.std(axis=0)
    varies = np.ptp(X, axis=0) > 1e-14 * np.abs(mean) + 1e-100
    kept = np.flatnonzero(varies)
    kept = kept[np.argsort(schema.groups[kept], kind="stable")]
    shift = np.where(np.count_nonzero(X, axis=0) < 0.4 * len(X), 0.0, mean)
    return kept, shift[kept], spread[kept]


def find_scaling(schema: Schema, rows: Rows) -> Scaling:
    kept, shift, spread = standardise_predictors(schema, rows.X)
    q = len(schema.families)
    centre, scale, width = np.zeros((3, q))
    guess = np.zeros((len(kept) + 1, q))
    seen = ~np.isnan(rows.Y)
    patterns: dict[bytes, list[int]] = {}
    for r in range(q):
        patterns.setdefault(seen[:, r].tobytes(), []).append(r)
    for alike in patterns.values():
        used = np.flatnonzero(seen[:, alike[0]])
        if len(used) > _MOST_PILOT_ROWS:
            used = np.sort(np.random.default_rng(0).choice(used, _MOST_PILOT_ROWS, replace=False))
        X = (rows.X[np.ix_(used, kept)] - shift) / spread
        level = rows.intercept_level[used]
        pilots = [Regressions(X, 0 * level)]
        if level.any() and len(used) - len(np.unique(level)) >= 10:
            pilots.append(Regressions(X, level))
        for r in alike:
            y, family = rows.Y[used, r], schema.families[r]
            found = _scale_response(family, y, rows.offset[used, r], pilots, X)
            centre[r], scale[r], width[r] = found.centre, found.scale, found.width / found.scale
            guess[:-1, r] = found.coef / found.scale
            guess[-1, r] = -X.mean(axis=0) @ guess[:-1, r]
            if family == "bernoulli":
                odds = (y.sum() + 0.5) / (len(y) - y.sum() + 0.5)
                guess[-1, r] += math.log(odds) - rows.offset[used, r].mean()
    return Scaling(kept, shift, spread, centre, scale, width, guess)
