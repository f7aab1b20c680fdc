"""Where a chain begins: scattered around the pilot regression, or where the last fit ended."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsmrmr.errors import InputError
from bsmrmr.fitting.scaling import Scaling
from bsmrmr.inputs.curves import Curve
from bsmrmr.inputs.schema import Schema
from bsmrmr.posterior import Posterior
from bsmrmr.sampler.design import multiply
from bsmrmr.sampler.state import COUNT, FLAG, HALF_NORMAL, Model, Parameters, State


class LastFit(NamedTuple):
    schema: Schema
    posterior: Posterior


def start_cold(rng: np.random.Generator, scaling: Scaling, start: Parameters, n: int) -> None:
    """Each chain has its own extra predictors and spreads, so that R-hat has something to see."""
    p, q = len(start.tau), len(start.precision)
    on = scaling.guess[:p].any(axis=1) | (rng.random(p) < min(0.3, 0.1 * n / max(p, 1)))
    jitter = rng.standard_normal((p + 1, q)) / np.sqrt(n)
    start.coef[: p + 1] = (scaling.guess + jitter) * np.append(on, True)[:, None]
    start.tau[:] = np.sqrt(np.mean(start.coef[:p] ** 2, axis=1))
    start.group_on[:] = 1.0
    start.precision[:] = np.diag(rng.uniform(0.6, 1.6, q))
    start.noise_variance[:] = rng.uniform(0.3, 1.0, q)
    start.noise_weight[:] = 1.0
    start.noise_spread[:] = rng.uniform(0.3, 0.8, q)
    start.level_sd[:] = rng.uniform(0.5, 1.5, q)
    slab_variance = max(float(np.mean(start.tau[on] ** 2)) if on.any() else 0.0, 0.05)
    start.hyper[:] = 0.5, 0.5, 0.5, slab_variance, slab_variance
    start.tau_shape[:] = HALF_NORMAL


def _shared(old: list[str] | tuple[str, ...], new: list[str] | tuple[str, ...]) -> list[list[int]]:
    """The places in `old`, and those in `new`, of the names that both hold."""
    places = {name: place for place, name in enumerate(old)}
    found = [place for place, name in enumerate(new) if name in places]
    return [[places[new[place]] for place in found], found]


def check_same_model(old: Schema, new: Schema, curves: Sequence[Curve]) -> None:
    before, now = (
        [(curve.name, *curve.columns, *curve.grid) for curve in each]
        for each in (old.curves, curves)
    )
    if old.families != new.families or old.responses != new.responses:
        difference = "responses and families"
    elif before != now:
        difference = "curves"
    elif sorted(c.name for c in old.columns) != sorted(c.name for c in new.columns):
        difference = "columns of X"
    else:
        return
    raise InputError(f"a warm start needs the same {difference} as before; set warm_start=False")


def start_warm(
    last: LastFit, chain: int, schema: Schema, scaling: Scaling, start: Parameters
) -> None:
    """Overwrite a cold start with a chain's last draw, in the units of the new rows."""
    old, scale, p = last.posterior, scaling.scale, len(start.tau)
    end = chain % len(old.coef), -1
    before, now = _shared(last.schema.predictors, schema.predictors)
    coef, tau = np.zeros((len(schema.predictors), len(scale))), np.zeros(len(schema.predictors))
    coef[now], tau[now] = old.coef[end].T[before], old.tau[end][before]
    start.coef[:p] = coef[scaling.kept] * scaling.spread[:, None] / scale
    start.coef[p] = (
        old.intercept[end] + scaling.shift @ coef[scaling.kept] - scaling.centre
    ) / scale
    start.tau[:] = tau[scaling.kept]
    start.precision[:] = old.precision[end] * np.outer(scale, scale)
    start.edges[:] = old.edges[end]
    start.noise_variance[:] = np.where(schema.continuous, old.noise_sd[end] / scale, 1.0) ** 2
    start.hyper[:] = old.hyper[end]
    before, now = _shared(last.schema.noise_levels, schema.noise_levels)
    if now and len(start.noise_weight) > 1:
        start.noise_weight[now] = 1.0 / old.noise_scale[end][before]
        start.noise_spread[:] = np.where(schema.continuous, old.noise_spread[end], 1.0)
    before, now = _shared(last.schema.intercept_levels, schema.intercept_levels)
    if now:
        start.coef[p + 1 :][now] = old.level_intercept[end][before] / scale
        start.level_sd[:] = old.level_sd[end] / scale


def start_latents(model: Model, state: State) -> None:
    """Put each ξ between its fitted value and its observation."""
    data, start, latents = model.data, state.parameters, state.latents
    columns, fitted = np.arange(len(start.coef)), np.zeros(model.y.shape[1])
    for r, (family, scale) in enumerate(zip(data.family, data.link_scale, strict=True)):
        multiply(model.design, columns, start.coef[:, r].copy(), fitted)
        mean = model.offset[r] + scale * fitted
        if family == FLAG:
            pull = 0.0 * mean
        elif family == COUNT:
            share = 1.0 - 1.0 / (1.0 + scale**2 * (model.y[r] + np.exp(np.minimum(mean, 50.0))))
            pull = share * (np.log(model.y[r] + 0.5) - mean)
        else:
            pull = 0.7 * (model.y[r] - mean)
        latents.link[r] = mean + data.seen[r] * pull
        weight = np.repeat(start.noise_weight[:, r], np.diff(data.level_start))
        latents.residual[r] = data.seen[r] * pull * weight / scale
