"""One fit of BS-MRMR, kept as the posterior draws that forecasts need."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from offload.forecast.arrays import Flags, Floats, Ints
from offload.forecast.features.design import Block, matrix

Progress = Callable[[int, int], None]

_CHAINS = 2
_CHECKED_ROWS = 24
_DENSE = 0.1  # a column with more than this share of its rows filled is quicker to multiply whole
# A Monte Carlo error below this share of the noise, or this much in a chance, changes no plan.
_HARMLESS, _HARMLESS_CHANCE = 0.1, 0.02


@dataclass(frozen=True)
class Regression:
    """Everything is on the link scale."""

    family: str  # "normal" for all continuous responses, "poisson" or "bernoulli"
    columns: Ints  # those of the design that varied in the records, and so were fitted
    coef: Floats  # (responses, draws, columns)
    intercept: Floats  # (responses, draws)
    task_effects: Floats  # (responses, draws, repeated tasks + 1): any other task's is 0
    noise_sd: Floats  # (responses, draws, noise labels): the last two are a new kind's
    correlation: Floats  # (responses, responses), of the noise
    r_hat: float  # the worst of the forecasts that have not converged; 0 if all have

    @classmethod
    def fit(
        cls,
        family: str,
        blocks: Iterable[Block],
        Y: Floats,
        draws: int,
        rng: np.random.Generator,
        progress: Progress | None,
        check_convergence: bool,
        *,
        labels: int = 1,
        noise_labels: Ints | None = None,
        intercept_labels: Ints | None = None,
        censored: Flags | None = None,
        offset: Floats | None = None,
    ) -> Regression:
        """The keywords are `BSMRMR.fit`'s. There are `labels` noise labels, counted from 0."""
        # These load numba. The estimator would also load scikit-learn, which takes a second.
        from bsmrmr.fitting.run import Settings, sample_posterior
        from bsmrmr.inputs.schema import RowOptions, read_training
        from bsmrmr.priors import Priors

        design, groups = matrix(blocks)
        columns, each = np.flatnonzero(np.ptp(design, axis=0) > 1e-9), -(-draws // _CHAINS)
        X = design[:, columns] if len(columns) else np.zeros((len(Y), 1))
        options = RowOptions(noise_labels, intercept_labels, offset)
        grouping = [groups[column] for column in columns] or None
        schema, rows, _ = read_training(X, Y, censored, options, family, grouping, None)
        burn_in = max(each * 3 // 5, 100)
        settings = Settings(Priors.default(), each, burn_in, _CHAINS, 1, None, progress)
        posterior = sample_posterior(rng, schema, rows, settings, None)

        def by_response(array: Floats, axis: int = -1) -> Floats:
            draws = array.reshape(_CHAINS * each, *array.shape[2:])
            return np.ascontiguousarray(np.moveaxis(draws, axis, 0), dtype=np.float32)

        intercept, tasks = by_response(posterior.intercept), _numbers(schema.intercept_levels)
        effects = np.zeros((*intercept.shape, len(tasks) + 1), np.float32)
        effects[..., tasks] = by_response(posterior.level_intercept)[..., : len(tasks)]

        covariance = posterior.covariance + posterior.noise_sd[..., None] ** 2 * np.eye(Y.shape[1])
        sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
        correlation = (covariance / sd[..., :, None] / sd[..., None, :]).mean(axis=(0, 1))
        scales = np.ones((*intercept.shape, labels), np.float32)
        if seen := _numbers(schema.noise_levels):
            spread = by_response(posterior.noise_spread)
            scales *= np.exp(spread * rng.standard_normal(spread.shape).clip(-2, 2))[..., None]
            fitted = by_response(posterior.noise_scale)
            # A label that was not seen takes after the other label of its kind.
            scales[..., [label ^ 1 for label in seen]] = fitted
            scales[..., seen] = fitted
        noise_sd = scales * by_response(sd)[..., None]
        coef = by_response(posterior.coef, -2)[..., : len(columns)]
        fit = cls(family, columns, coef, intercept, effects, noise_sd, correlation, 0.0)
        if not check_convergence:
            return fit
        chosen = np.linspace(0, len(Y) - 1, _CHECKED_ROWS).astype(np.intp)
        task, label = (
            0 * chosen if given is None else given[chosen]
            for given in (intercept_labels, noise_labels)
        )
        means = fit.means(design[chosen], task, range(len(coef)), np.arange(fit.draws))
        return replace(fit, r_hat=_r_hat(family, means.swapaxes(1, 2), noise_sd[..., label]))

    @property
    def draws(self) -> int:
        return int(self.intercept.shape[1])

    @cached_property
    def usual_sd(self) -> Floats:
        """(responses, noise labels): the posterior median of `noise_sd`."""
        return np.asarray(np.median(self.noise_sd, axis=1), float)

    def means(self, X: Floats, task: Ints, responses: Sequence[int], index: Ints) -> Floats:
        """(responses, rows, draws): the rows' means under the posterior draws `index`."""
        X = X.astype(np.float32).take(self.columns, axis=1)
        # Most columns belong to one kind or node, and a batch has few of the kinds.
        filled = np.count_nonzero(X, axis=0)
        many = filled > _DENSE * len(X)
        few = (filled > 0) & ~many
        whole = np.column_stack([X[:, many], np.ones(len(X), np.float32)])
        rest = sparse.csr_array(X[:, few])
        out = np.empty((len(responses), len(X), len(index)), np.float32)
        for own, response in zip(out, responses, strict=True):
            coef = self.coef[response, index]
            common = np.column_stack([coef.compress(many, axis=1), self.intercept[response, index]])
            np.matmul(whole, common.T, out=own)
            if rest.nnz:
                own += rest @ coef.T[few]
            if (task >= 0).any() and self.task_effects.shape[-1] > 1:
                own += np.ascontiguousarray(self.task_effects[response, index].T)[task]
        return out

    def average(self, X: Floats, task: Ints) -> Floats:
        """(rows, responses): the posterior mean."""
        fitted = X[:, self.columns] @ self.coef.mean(axis=1, dtype=float).T
        return np.asarray(
            fitted + self.intercept.mean(axis=1) + self.task_effects.mean(axis=1).T[task]
        )


def _r_hat(family: str, means: Floats, noise_sd: Floats) -> float:
    """Judge forecasts (responses, draws, rows) by the sampler's usual limits on R-hat and ESS.

    The coefficients are not judged, since collinear ones may trade places while forecasts agree.
    """
    from bsmrmr.diagnostics import LARGEST_R_HAT, LEAST_ESS, STRETCHES, disagreement, r_hat_and_ess

    if family == "normal":
        means = np.vstack([means, noise_sd]) / np.tile(np.median(noise_sd, axis=1), (2, 1))[:, None]
    elif family == "poisson":
        means = 2 * np.exp(means / 2)  # on this scale a count's noise is 1
    else:
        means = special.expit(means) * _HARMLESS / _HARMLESS_CHANCE
    means = means.transpose(1, 0, 2).reshape(_CHAINS, means.shape[1] // _CHAINS, -1)
    means, stretches = np.asarray(means, np.float64), STRETCHES * _CHAINS
    # ArviZ takes a second to load, so it gets only what comes near both limits by batch means:
    # the ESS is about `stretches / share`, and `error` is the Monte Carlo error.
    share = disagreement(means)
    error = np.sqrt(share / (stretches - 1)) * means.std(axis=(0, 1))
    means = means[..., (share > stretches / LEAST_ESS / 2) & (error > 0.4 * _HARMLESS)]
    r_hat, ess = r_hat_and_ess(means)
    failed = (r_hat > LARGEST_R_HAT) | (ess < LEAST_ESS)
    return float(r_hat[failed & (means.std(axis=(0, 1)) > _HARMLESS * np.sqrt(ess))].max(initial=0))


def _numbers(levels: Sequence[str]) -> list[int]:
    return [int(level) for level in levels]
