"""The estimator."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from bsmrmr import diagnostics, storage
from bsmrmr.arrays import Floats
from bsmrmr.errors import ConvergenceWarning, InputError, warn
from bsmrmr.inputs.curves import Curve
from bsmrmr.inputs.responses import per_response
from bsmrmr.inputs.schema import RowOptions, Rows, Schema, read_new, read_training
from bsmrmr.inputs.settings import Seed, as_generator, as_level, as_whole
from bsmrmr.inputs.tables import check_row_labels
from bsmrmr.posterior import Posterior, pooled
from bsmrmr.prediction.curves import (
    coefficient_functions,
    column_draws,
    column_interval,
    column_means,
)
from bsmrmr.prediction.parameters import Parameters
from bsmrmr.prediction.sampling import choose_draws
from bsmrmr.priors import Priors


def _median(draws: Floats) -> float:
    """Several times faster than `np.median`, which selects both middle values at once."""
    middle = len(draws) // 2
    split = np.partition(draws, middle)
    return float(split[middle] if len(draws) % 2 else 0.5 * (split[middle] + split[:middle].max()))


def _r_squared(actual: Floats, predicted: Floats, weights: Floats) -> float:
    """Of the cells that are not NaN, each beside the mean of its own column."""
    seen, cell_weights = ~np.isnan(actual), np.broadcast_to(weights[:, None], actual.shape)
    means = np.ma.filled(np.ma.average(np.ma.masked_invalid(actual), 0, cell_weights), 0.0)
    centred = (actual - means)[seen], (predicted - means)[seen]
    return float(r2_score(*centred, sample_weight=cell_weights[seen]))


class BSMRMR(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Bayesian sparse regression for continuous, count and binary responses at once.

    The responses' links share sparse coefficients, selected by group and by predictor, and their
    residuals share a sparse precision matrix (Chen, Kang, Jin and Deng, "Bayesian Sparse Regression
    for Mixed Multi-Responses with Application to Runtime Metrics Prediction in Fog Manufacturing").

    Args:
        families: "normal", "lognormal", "poisson" or "bernoulli": one for each column of Y, one for
            all, or a mapping from column names. Those not given are inferred, with a warning.
        groups: a label for each column of X, or a mapping from column names. By default each
            column is its own group. A categorical column's dummies stay together.
        curves: a `Curve`, or a list of them: columns of Y that sample a function. `families` is
            for the other columns. Forecasts keep the columns of Y.
        priors: the hyperparameters. None means `Priors.default()`; `Priors()` are the paper's.
        draws: the draws kept from each chain.
        burn_in: the sweeps that each chain discards first.
        chains: how many chains.
        thin: the sweeps made for each draw that is kept.
        n_jobs: threads; by default one a core, where that helps. Results do not depend on it.
        warm_start: start the next fit where this one ended; it then needs little burn-in.
        check_convergence: warn after a fit that has not converged.
        progress: True for a bar, or a function of the sweeps done and their total.
        random_state: a seed or a generator.

    Attributes:
        coef_: (responses, predictors): posterior medians, on the link scale in the caller's units.
        intercept_: (responses,).
        precision_: (responses, responses).
        inclusion_: (predictors,): the probability that each is in the model.
        posterior_: every draw.
        families_, response_names_, predictor_names_, noise_levels_, intercept_levels_: the labels
            of the axes. A categorical column has a predictor for each category but its commonest.
            The responses are the ordinary ones, and then each curve's scores in its basis.
        output_names_: the columns of Y, which are those of every forecast.
        curves_: each curve's basis by its name, with its `columns`, `grid` and `size`.
    """

    def __init__(
        self,
        families: Any = None,
        groups: Any = None,
        *,
        curves: Curve | Sequence[Curve] | None = None,
        priors: Priors | None = None,
        draws: int = 2000,
        burn_in: int = 500,
        chains: int = 2,
        thin: int = 1,
        n_jobs: int | None = None,
        warm_start: bool = False,
        check_convergence: bool = True,
        progress: bool | Callable[[int, int], None] | None = None,
        random_state: Seed = None,
    ) -> None:
        self.families = families
        self.groups = groups
        self.curves = curves
        self.priors = priors
        self.draws = draws
        self.burn_in = burn_in
        self.chains = chains
        self.thin = thin
        self.n_jobs = n_jobs
        self.warm_start = warm_start
        self.check_convergence = check_convergence
        self.progress = progress
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        noise_labels: Any = None,
        intercept_labels: Any = None,
        censored: Any = None,
        offset: Any = None,
    ) -> Self:
        """Sample the posterior. A fit that fails or is interrupted leaves the model as it was.

        Args:
            X: (rows, columns): an array, or a frame whose text columns are categories.
            y: (rows, responses), or (rows,) for one. NaN is a missing response.
            noise_labels: (rows,): each level gets its own, partly pooled, residual scale for
                every continuous response.
            intercept_labels: (rows,): each level gets a random intercept for every response.
            censored: (rows, responses): True where y is only a lower bound.
            offset: (rows, responses), added to the links; or (rows,), a log exposure for counts.
        """
        # Loading a model and predicting from it need no compiler.
        from bsmrmr.fitting.bases import represent
        from bsmrmr.fitting.run import Settings, sample_posterior
        from bsmrmr.fitting.start import LastFit, check_same_model

        if not isinstance(self.priors, Priors | None):
            raise InputError(f"priors must be a Priors, not {self.priors!r}")
        if not isinstance(self.n_jobs, Integral | None) or self.n_jobs == 0:
            raise InputError(f"n_jobs must be None or a whole number but 0, not {self.n_jobs!r}")
        settings = Settings(
            self.priors or Priors.default(),
            as_whole("draws", self.draws, 1),
            as_whole("burn_in", self.burn_in, 0),
            as_whole("chains", self.chains, 1),
            as_whole("thin", self.thin, 1),
            self.n_jobs,
            self.progress,
        )
        rng, options = (
            as_generator(self.random_state),
            RowOptions(noise_labels, intercept_labels, offset),
        )
        check_row_labels(X=X, y=y, censored=censored, **options._asdict())
        schema, rows, curves = read_training(
            X, y, censored, options, self.families, self.groups, self.curves
        )
        last = None
        if self.warm_start and hasattr(self, "posterior_"):
            check_same_model(self._schema, schema, curves)
            last = LastFit(self._schema.modelled, self.posterior_)
        schema, rows = represent(curves, schema, rows, self._schema.curves if last else ())
        self._adopt(schema, sample_posterior(rng, schema.modelled, rows, settings, last))
        if self.check_convergence and (
            problem := diagnostics.convergence_problem(schema.modelled, self.posterior_)
        ):
            warn(problem, ConvergenceWarning)
        return self

    def _adopt(self, schema: Schema, posterior: Posterior) -> None:
        inclusion = posterior.included.mean(axis=(0, 1))
        coef = np.zeros(posterior.coef.shape[2:])
        # A predictor that is out of most draws has a median of 0.
        for r, j in np.argwhere(np.broadcast_to(inclusion >= 0.5, coef.shape)):
            coef[r, j] = _median(pooled(posterior.coef)[:, r, j])
        intercept = np.apply_along_axis(_median, 0, pooled(posterior.intercept))
        precision = np.apply_along_axis(_median, 0, pooled(posterior.precision))
        self._schema, self.posterior_ = schema, posterior
        self.coef_, self.intercept_, self.precision_ = coef, intercept, precision
        self.inclusion_ = inclusion
        self.families_ = list(schema.modelled.families)
        self.response_names_ = list(schema.modelled.responses)
        self.output_names_ = list(schema.responses)
        self.curves_ = {basis.name: basis for basis in schema.curves}
        self.predictor_names_ = list(schema.predictors)
        self.noise_levels_ = list(schema.noise_levels)
        self.intercept_levels_ = list(schema.intercept_levels)
        self.n_features_in_ = len(schema.columns)
        if schema.named:
            self.feature_names_in_ = np.array([c.name for c in schema.columns], dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    @property
    def converged_(self) -> bool:
        """Whether the chains agree and hold enough effective draws."""
        check_is_fitted(self, "posterior_")
        return diagnostics.convergence_problem(self._schema.modelled, self.posterior_) is None

    def _rows(self, X: Any, given: Any, *options: Any) -> Rows:
        check_is_fitted(self, "posterior_")
        return read_new(self._schema, X, given, RowOptions(*options))

    def predict(
        self,
        X: Any,
        *,
        given: Any = None,
        noise_labels: Any = None,
        intercept_labels: Any = None,
        offset: Any = None,
    ) -> Floats:
        """Predictive means (rows, responses), a probability for a flag; (rows,) if y was so.

        `given` (rows, responses) holds the responses already seen, and NaN elsewhere. The other
        keywords are `fit`'s. A row without a label is taken to be of a new level.
        """
        rows = self._rows(X, given, noise_labels, intercept_labels, offset)
        means = column_means(self._schema, self.posterior_, rows)
        return means[:, 0] if self._schema.vector else means

    def predict_interval(
        self,
        X: Any,
        level: float = 0.9,
        *,
        simultaneous: bool = False,
        given: Any = None,
        noise_labels: Any = None,
        intercept_labels: Any = None,
        offset: Any = None,
    ) -> tuple[Floats, Floats]:
        """The ends of the central predictive interval, each shaped as `predict`'s result.

        With `simultaneous`, each curve's band holds the whole curve with probability `level`.
        """
        rows = self._rows(X, given, noise_labels, intercept_labels, offset)
        ends = column_interval(self._schema, self.posterior_, rows, as_level(level), simultaneous)
        lower, upper = ends[:, :, 0] if self._schema.vector else ends
        return lower, upper

    def sample_predictive(
        self,
        X: Any,
        draws: int = 1000,
        random_state: Seed = None,
        *,
        given: Any = None,
        noise_labels: Any = None,
        intercept_labels: Any = None,
        offset: Any = None,
    ) -> Floats:
        """New responses (draws, rows, responses). Each draw's rows share one parameter draw."""
        rows = self._rows(X, given, noise_labels, intercept_labels, offset)
        rng = as_generator(random_state)
        index = choose_draws(rng, len(pooled(self.posterior_.hyper)), as_whole("draws", draws, 1))
        parameters = Parameters(self._schema.modelled, self.posterior_, index)
        return column_draws(rng, self._schema, parameters, rows)

    def score(self, X: Any, y: Any, sample_weight: Any = None, **keywords: Any) -> float:
        """R², averaged over the responses, without missing cells. The keywords are `predict`'s.

        A curve counts as one response, whose sums of squares are added up over its points.
        """
        predicted = self.predict(X, **keywords).reshape(-1, len(self._schema.responses))
        actual = per_response(y, self._schema.responses, len(predicted), "y", np.nan)
        weights = np.ones(len(actual)) if sample_weight is None else np.asarray(sample_weight)
        responses = [*self._schema.ordinary[:, None], *(b.columns for b in self._schema.curves)]
        scores = [
            _r_squared(actual[:, columns], predicted[:, columns], weights)
            for columns in responses
            if not np.isnan(actual[:, columns]).all()
        ]
        if not scores:
            raise InputError("y has no value to score against")
        return float(np.mean(scores))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter: estimates, interval, inclusion probability, R-hat and ESS."""
        check_is_fitted(self, "posterior_")
        return diagnostics.summarise(self._schema.modelled, self.posterior_, as_level(level))

    def coefficient_functions(
        self, level: float = 0.95, *, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Each predictor's effect along each curve, and the intercept's.

        A row for each `curve`, `predictor` and point of the `grid` has the posterior `median`, the
        `lower` and `upper` end of its band, and the predictor's probability of `inclusion`.
        """
        check_is_fitted(self, "posterior_")
        if not self.curves_:
            raise InputError("the model has no curves; summary() gives its coefficients")
        return coefficient_functions(self._schema, self.posterior_, as_level(level), simultaneous)

    def to_arviz(self) -> Any:
        """The draws as ArviZ's data tree, with named axes. Needs `arviz-base`."""
        check_is_fitted(self, "posterior_")
        return diagnostics.to_arviz(self._schema.modelled, self.posterior_)

    def save(self, file: storage.File) -> None:
        """Write the model to a path, whole or not at all, or to an open binary file."""
        check_is_fitted(self, "posterior_")
        storage.save(file, storage.Saved(self.get_params(), self._schema, self.posterior_))

    @classmethod
    def load(cls, file: storage.File) -> Self:
        """Read what `save` wrote. Nothing in the file is run as code."""
        saved = storage.load(file)
        known = cls().get_params()
        model = cls(**{name: value for name, value in saved.settings.items() if name in known})
        model._adopt(saved.schema, saved.posterior)
        return model

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        return {**state, "progress": None} if callable(self.progress) else state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.input_tags.sparse = True
        return tags
