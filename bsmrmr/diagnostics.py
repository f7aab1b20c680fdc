"""Summaries of the draws, and whether to trust them."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bsmrmr.arrays import Floats
from bsmrmr.inputs.schema import Schema
from bsmrmr.posterior import Posterior, pooled

LARGEST_R_HAT = 1.1
LEAST_ESS = 40.0
STRETCHES = 4  # into which `disagreement` cuts each chain
_LEAST_DRAWS = 8
_SUSPECTS = 4
_MOST_CHECKED_DRAWS = 400


class _Block(NamedTuple):
    """Quantities of one sort, each known by a response and a term."""

    parameter: str
    names: list[tuple[str, str]]
    draws: Floats  # (chains, draws, quantities)
    inclusion: Any = np.nan


def _blocks(schema: Schema, posterior: Posterior) -> Iterator[_Block]:
    responses, continuous = schema.responses, np.flatnonzero(schema.continuous).tolist()
    every = range(len(responses))

    def each(parameter: str, draws: Floats, chosen: Any) -> _Block:
        return _Block(parameter, [(responses[r], "") for r in chosen], draws[:, :, chosen])

    yield each("intercept", posterior.intercept, every)
    inclusion = posterior.included.mean(axis=(0, 1))
    for r, response in enumerate(responses):
        names = [(response, predictor) for predictor in schema.predictors]
        yield _Block("coef", names, posterior.coef[:, :, r], inclusion)
    for parameter, beyond in (("precision", 0), ("correlation", 1)):
        first, second = np.triu_indices(len(responses), beyond)
        names = [(responses[r], responses[s]) for r, s in zip(first, second, strict=True)]
        edges = np.where(first == second, np.nan, posterior.edges.mean(axis=(0, 1))[first, second])
        draws = getattr(posterior, parameter)[:, :, first, second]
        yield _Block(parameter, names, draws, np.nan if beyond else edges)
    yield each("noise_sd", posterior.noise_sd, continuous)
    if len(schema.noise_levels) > 1:
        yield each("noise_spread", posterior.noise_spread, continuous)
        for r in continuous:
            names = [(responses[r], level) for level in schema.noise_levels]
            yield _Block("noise_scale", names, posterior.noise_scale[..., r])
    if schema.intercept_levels:
        yield each("level_sd", posterior.level_sd, every)
        for r, response in enumerate(responses):
            names = [(response, level) for level in schema.intercept_levels]
            yield _Block("level_intercept", names, posterior.level_intercept[..., r])


def r_hat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised split R-hat and bulk ESS for (chains, draws, k); NaN where nothing varies."""
    r_hat, ess = np.full((2, draws.shape[2]), np.nan)
    varies = np.ptp(draws, axis=(0, 1)) > 0
    if draws.shape[1] >= _LEAST_DRAWS and varies.any():
        from arviz_stats.base import array_stats

        chains, half = draws[:, :, varies], draws.shape[1] // 2
        # R-hat needs two chains, and a lone chain's halves serve.
        pair = chains if len(chains) > 1 else chains[0, : 2 * half].reshape(2, half, -1)
        with np.errstate(invalid="ignore", divide="ignore"):
            r_hat[varies] = array_stats.rhat(pair, chain_axis=0, draw_axis=1)
            ess[varies] = array_stats.ess(chains, chain_axis=0, draw_axis=1)
    return r_hat, ess


def summarise(schema: Schema, posterior: Posterior, level: float) -> pd.DataFrame:
    frames = []
    for block in _blocks(schema, posterior):
        if not block.names:
            continue
        draws, (r_hat, ess) = pooled(block.draws), r_hat_and_ess(block.draws)
        lower, median, upper = np.quantile(draws, [0.5 - level / 2, 0.5, 0.5 + level / 2], axis=0)
        columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "median": median}
        columns |= {"lower": lower, "upper": upper, "inclusion": block.inclusion}
        index = pd.MultiIndex.from_tuples(
            [(block.parameter, *name) for name in block.names],
            names=["parameter", "response", "term"],
        )
        frames.append(pd.DataFrame({**columns, "r_hat": r_hat, "ess": ess}, index=index))
    return pd.concat(frames).reset_index()


def disagreement(draws: Floats) -> Floats:
    """The share of each quantity's variance that lies between stretches of the chains."""
    chains, length = len(draws), draws.shape[1] // STRETCHES
    draws = draws / (np.abs(draws).max(axis=(0, 1)) + 1e-300)  # so that no square overflows
    stretches = draws[:, : STRETCHES * length].reshape(STRETCHES * chains, length, -1)
    share: Floats = stretches.mean(axis=1).var(axis=0) / (draws.var(axis=(0, 1)) + 1e-300)
    return share


def convergence_problem(schema: Schema, posterior: Posterior) -> str | None:
    """What is wrong with the chains and what to do about it, or None.

    A cheap screen picks the worst few quantities, and only those get R-hat and ESS. It skips the
    coefficients of predictors that are mostly left out, whose draws are nearly all 0.
    """
    draws = posterior.coef.shape[1]
    if draws < _LEAST_DRAWS:
        return f"{draws} draws a chain are too few to tell whether it converged; raise draws"
    step = -(-draws // _MOST_CHECKED_DRAWS)
    thinned = Posterior(
        **{f.name: getattr(posterior, f.name)[:, ::step] for f in fields(posterior)}
    )
    names, candidates = [], []
    for block in _blocks(schema, thinned):
        chosen = np.arange(len(block.names))
        if block.parameter == "coef":
            chosen = chosen[block.inclusion >= 0.5]
        names += [(block.parameter, *block.names[k]) for k in chosen]
        candidates.append(block.draws[:, :, chosen])
    values = np.concatenate(candidates, axis=2)
    suspects = np.argsort(-disagreement(values))[:_SUSPECTS]
    r_hat, ess = r_hat_and_ess(values[:, :, suspects])
    badness = np.nan_to_num(np.fmax((r_hat - 1.0) / (LARGEST_R_HAT - 1.0), LEAST_ESS / ess))
    worst = int(np.argmax(badness))
    if badness[worst] <= 1.0:
        return None
    parameter, *place = names[suspects[worst]]
    return (
        f"the chains have not converged: {parameter}[{', '.join(filter(None, place))}] has R-hat "
        f"{r_hat[worst]:.2f} and {ess[worst]:.0f} effective draws, where at most {LARGEST_R_HAT} "
        f"and at least {LEAST_ESS:.0f} are wanted. Raise burn_in and draws (or thin, which costs "
        "no memory), or drop predictors that repeat others; summary() shows every parameter"
    )


def to_arviz(schema: Schema, posterior: Posterior) -> Any:
    try:
        from arviz_base import from_dict
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz-base") from error
    axes = {part.name: list(part.metadata["axes"]) for part in fields(posterior)}
    draws = {name: getattr(posterior, name) for name in axes}
    unused = ["noise_spread"] * (not schema.noise_levels) + ["level_sd"] * (
        not schema.intercept_levels
    )
    coordinates = {
        "response": list(schema.responses),
        "other_response": list(schema.responses),
        "predictor": schema.predictors,
        "noise_level": list(schema.noise_levels),
        "intercept_level": list(schema.intercept_levels),
        "hyperparameter": ["pi_1", "pi_2", "pi_3", "slab_variance", "d"],
    }
    kept = {name: array for name, array in draws.items() if array.size and name not in unused}
    return from_dict({"posterior": kept}, coords=coordinates, dims=axes)
