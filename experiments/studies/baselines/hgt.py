"""HGT with MBSGSSS in one chain: the regression moves on to a new draw of h every few sweeps."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import RidgeCV

from bsmrmr.arrays import Floats
from experiments.studies.baselines import mbsgsss
from experiments.studies.baselines.fits import Fit, Sample, Sweeps, standardise
from experiments.studies.baselines.transform import (
    Forecast,
    response_interval,
    response_mean,
    smearing,
    transform,
)

# With a new h for every sweep, the fit to the last one's noise would pass for signal in the next.
_SWEEPS_PER_H = 8
_BATCH = 25 * _SWEEPS_PER_H
_PRIOR_FREEDOM = 3  # of Σ's prior, as in R's MBSGS
# Estimating t by EM shrinks s² until an idle row costs nothing, and many are then selected.
_SLAB_SCALE = 0.25
_PREDICTIVE_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Chain:
    """Evenly spaced draws for standardised predictors, and how often each row was in."""

    intercept: Floats  # (draws, q)
    coef: Floats  # (draws, p, q)
    sd: Floats  # (draws, q)
    inclusion: Floats  # (p,), over every kept sweep


def fit_hgt(sample: Sample, sweeps: Sweeps, rng: np.random.Generator) -> Fit:
    """Its coefficients are on the scale of h, not of the links, and so are not reported."""
    Z, centre, spread = standardise(sample.X)
    chain = run_chain(Sample(Z, sample.Y, sample.families, sample.groups), sweeps, rng)

    def forecasts(X: Floats) -> Iterator[Forecast]:
        scaled = (X - centre) / spread * Z.any(axis=0)
        for r, family in enumerate(sample.families):
            level, coef = chain.intercept[:, r, None], np.ascontiguousarray(chain.coef[..., r])
            factor = np.ones_like(level)
            if family == "poisson":
                factor = smearing(sample.Y[:, r], level + coef @ Z.T)
            yield Forecast(family, level + coef @ scaled.T, chain.sd[:, r, None], factor)

    def interval(X: Floats, level: float) -> tuple[Floats, Floats]:
        lower, upper = np.stack([response_interval(rng, f, level) for f in forecasts(X)], axis=2)
        return lower, upper

    return Fit(
        selected=np.tile((chain.inclusion > 0.5) & Z.any(axis=0), (len(sample.families), 1)),
        predict=lambda X: np.column_stack([response_mean(each) for each in forecasts(X)]),
        interval=interval,
    )


def run_chain(sample: Sample, sweeps: Sweeps, rng: np.random.Generator) -> Chain:
    """`sample.X` must be centred."""
    (n, q), order = sample.Y.shape, np.argsort(sample.groups, kind="stable")
    X = np.ascontiguousarray(sample.X[:, order])
    variance = _residual_variance(sample, rng)
    starts = np.append(np.unique(sample.groups[order], return_index=True)[1], len(order))
    model = mbsgsss.Model(
        X.T @ X, starts, variance, _PRIOR_FREEDOM + n - 1, _SLAB_SCALE, settling=True
    )
    state = start(model)
    # The author's sampler leaves v near 1/n; here that is in units of the residual variance.
    jitter, step = np.sqrt(variance / n), -(-sweeps.kept // _PREDICTIVE_DRAWS)
    kept, included, settled = [], np.zeros(len(order)), sweeps.burn_in // 4
    ends = {*range(0, sweeps.total, _BATCH), settled, sweeps.burn_in, sweeps.total}
    for first, end in itertools.pairwise(sorted(ends)):
        count = end - first
        h = transform(rng, sample.Y, sample.families, jitter, -(-count // _SWEEPS_PER_H))
        means = h.mean(axis=2)
        model = model._replace(settling=first < settled)
        draws = advance(rng, model, state, X, h - means[..., None], count)
        if first >= sweeps.burn_in:
            included += (draws.coef[:, :, 0] != 0).sum(axis=0)
            take = np.flatnonzero((sweeps.total - 1 - np.arange(first, end)) % step == 0)
            sd = np.sqrt(draws.variance[take])
            kept.append((means[take * len(h) // count], draws.coef[take], sd))
    levels, coef, sd = map(np.concatenate, zip(*kept, strict=True))
    intercept = levels + sd / np.sqrt(n) * rng.standard_normal((len(sd), q))
    back = np.argsort(order)
    return Chain(intercept, coef[:, back], sd, included[back] / sweeps.kept)


def start(model: mbsgsss.Model) -> mbsgsss.State:
    """Every group is in, and every row out."""
    p, sd = len(model.gram), np.sqrt(model.prior_scale)
    groups, hyper = np.ones(len(model.starts) - 1, dtype=bool), np.array([0.5, 0.5, 0.25])
    return mbsgsss.State(
        np.zeros((p, len(sd))), np.zeros(p), groups, np.diag(1 / sd), np.diag(sd), hyper
    )


def advance(
    rng: np.random.Generator,
    model: mbsgsss.Model,
    state: mbsgsss.State,
    X: Floats,
    h: Floats,
    sweeps: int,
) -> mbsgsss.Draws:
    """Share the sweeps among the centred draws in `h` (draws, q, n)."""
    count, q, n = h.shape
    crosses = (h.reshape(-1, n) @ X).reshape(count, q, -1).transpose(0, 2, 1).copy()
    draws = mbsgsss.Draws(np.empty((sweeps, *state.coef.shape)), np.empty((sweeps, q)))
    mbsgsss.sweep(rng, model, state, crosses, h @ h.transpose(0, 2, 1), draws)
    return draws


def _residual_variance(sample: Sample, rng: np.random.Generator) -> Floats:
    """(q,): a ridge regression's leave-one-out error, which frees Q from the responses' units."""
    h = transform(rng, sample.Y, sample.families, np.zeros(len(sample.families)), 1)[0].T
    ridge = RidgeCV(len(h) * np.logspace(-5, 2, 15), alpha_per_target=True).fit(sample.X, h)
    floor = 1e-8 * np.where(np.ptp(h, axis=0) > 0, h.var(axis=0), 1.0)
    return np.asarray(np.maximum(-np.atleast_1d(ridge.best_score_), floor))
