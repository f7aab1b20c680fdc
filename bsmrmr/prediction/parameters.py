"""What some draws of the parameters say about some rows, before any residual is drawn."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsmrmr.arrays import Floats, Ints
from bsmrmr.inputs.predictors import NewCategories
from bsmrmr.inputs.schema import Rows, Schema
from bsmrmr.posterior import Posterior, pooled


class NewEffect(NamedTuple):
    """The effect of levels that the fit never saw: normal, and independent between responses."""

    codes: Ints  # (rows,): which new level, or a negative number
    centre: Floats  # (draws, q)
    sd: Floats  # (draws, q)


class Parameters:
    """The draws at `index`, a position among the draws of all chains."""

    def __init__(self, schema: Schema, posterior: Posterior, index: Ints) -> None:
        self.schema, self.posterior, self.index = schema, posterior, index

    def take(self, name: str) -> Floats:
        draws: Floats = pooled(getattr(self.posterior, name))[self.index]
        return draws

    @cached_property
    def covariance(self) -> Floats:
        """(draws, q, q): of all the noise on the link scale, at a noise scale of 1."""
        covariance, diagonal = self.take("covariance"), np.arange(len(self.schema.responses))
        covariance[:, diagonal, diagonal] += self.take("noise_sd") ** 2
        return covariance

    @property
    def variance(self) -> Floats:
        """(draws, q)."""
        return np.diagonal(self.covariance, axis1=1, axis2=2)

    def means(self, rows: Rows) -> Floats:
        """(draws, q, rows): the link's mean, with every new level at the centre of its kind."""
        coef, used = pooled(self.posterior.coef), np.flatnonzero(rows.X.any(axis=0))
        if len(used) < 0.7 * rows.X.shape[1]:
            X, chosen = rows.X[:, used], coef[np.ix_(self.index, np.arange(coef.shape[1]), used)]
        else:
            X, chosen = rows.X, coef[self.index]
        draws, q, p = chosen.shape
        means: Floats = (chosen.reshape(draws * q, p) @ X.T).reshape(draws, q, len(X))
        means += self.take("intercept")[:, :, None]
        if rows.offset.any():
            means += rows.offset.T
        known = np.flatnonzero(rows.intercept_level < len(self.schema.intercept_levels))
        if len(known):
            effects = pooled(self.posterior.level_intercept)
            chosen = effects[self.index[:, None], rows.intercept_level[known]]
            means[:, :, known] += chosen.transpose(0, 2, 1)
        for new in rows.new_categories:
            means[:, :, new.codes >= 0] += self._new_category(new).centre[:, :, None]
        return means

    def _new_category(self, new: NewCategories) -> NewEffect:
        """Like the k categories seen, with 1/k of the residual variance since k may be small."""
        dummies = pooled(self.posterior.coef)[self.index, :, new.dummies]
        effects = np.concatenate([np.zeros((*dummies.shape[:2], 1)), dummies], axis=2)
        k = effects.shape[2]
        between = effects.var(axis=2) * (k + 1) / max(k - 1, 1)
        return NewEffect(new.codes, effects.mean(axis=2), np.sqrt(between + self.variance / k))

    def new_effects(self, rows: Rows) -> list[NewEffect]:
        effects = [self._new_category(new) for new in rows.new_categories]
        codes = rows.intercept_level - len(self.schema.intercept_levels)
        if self.schema.intercept_levels and (codes >= 0).any():
            sd = self.take("level_sd")
            effects.append(NewEffect(codes, np.zeros_like(sd), sd))
        return effects

    def noise_scales(self, rng: np.random.Generator, codes: Ints) -> Floats:
        """(draws, q, codes): the scale of each of these levels; a new level's is drawn."""
        known, spread = len(self.schema.noise_levels), self.take("noise_spread")
        if not known:
            return np.ones((*spread.shape, len(codes)))
        fresh = rng.standard_normal((*spread.shape, max(int(codes.max(initial=0)) + 1 - known, 0)))
        seen = self.take("noise_scale").transpose(0, 2, 1)
        scales: Floats = np.concatenate([seen, np.exp(spread[:, :, None] * fresh)], axis=2)
        return scales[:, :, codes]


def in_pieces(rows: Rows, cells_per_row: int) -> Iterator[Rows]:
    """A few rows at a time, so that memory does not grow with their number."""
    size = max(4_000_000 // cells_per_row, 1)
    for start in range(0, max(len(rows.X), 1), size):
        part = slice(start, start + size)
        arrays = {k: v[part] for k, v in vars(rows).items() if isinstance(v, np.ndarray)}
        new = [new._replace(codes=new.codes[part]) for new in rows.new_categories]
        within = (measured.within(start, start + size) for measured in rows.gaps)
        gaps = tuple(measured for measured in within if len(measured.rows))
        yield replace(rows, **{**arrays, "new_categories": new, "gaps": gaps})  # type: ignore[arg-type]
