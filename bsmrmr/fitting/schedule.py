"""How a chain spends its time. It depends on the data alone, so that a seed repeats."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.inputs.basis import Measurements
from bsmrmr.sampler.design import weighted_gram
from bsmrmr.sampler.state import COUNT, FLAG, NORMAL, Model
from bsmrmr.sampler.steps.swaps import CollinearPair
from bsmrmr.sampler.sweep import DiscreteMoves, Moves

_COLLINEAR_COSINE = 0.95
_PYTHON_MICROSECONDS = 400  # roughly, in one joint update of a response's coefficients


class Schedule(NamedTuple):
    moves: Moves
    discrete: DiscreteMoves | None
    block_every: int  # sweeps between joint updates of a response's coefficients
    batch: int  # sweeps between chances to stop: a few hundredths of a second
    flag_draws: Floats  # (q,): the chance that a flag's variance is drawn after its joint update
    collinear: tuple[CollinearPair, ...]  # some of which are offered a swap with each joint update
    gaps: Sequence[Measurements]  # whose scores are redrawn after each batch
    threads_help: bool  # not if most of the time goes on Python, which holds the GIL


def _cosines(model: Model) -> Floats:
    """Between the predictors' and the intercept's columns, with 0 on the diagonal."""
    n, size = model.y.shape[1], int(model.data.group_start[-1]) + 1
    gram = np.zeros((size, size))
    weighted_gram(model.design, np.arange(size), np.ones(n), np.zeros(n), gram)
    root = np.sqrt(np.diag(gram))
    upper: Floats = np.triu(gram, 1) / np.outer(root, root)
    return upper + upper.T


def _collinearity(cosines: Floats, n: int) -> float:
    """Roughly how many sweeps it takes single-column updates to cross the posterior of B."""
    size = len(cosines)
    # Chance alone spreads the eigenvalues when columns are many, and selection copes with that.
    chance = (1.0 + np.sqrt(size / n)) ** 2
    values = np.linalg.eigvalsh(cosines + np.eye(size))
    if size > n / 2:
        return 100.0 if values[-1] > 1.5 * chance or np.abs(cosines).max() > 0.9 else 1.0
    return float((1.0 - np.sqrt(size / n)) ** 2 / max(values[0], 1e-6))


def _collinear_pairs(cosines: Floats) -> tuple[CollinearPair, ...]:
    pairs = np.argwhere(np.abs(np.triu(cosines[:-1, :-1])) > _COLLINEAR_COSINE).tolist()
    return tuple(CollinearPair(j, k, float(np.sign(cosines[j, k]))) for j, k in pairs)


def _evidence(model: Model) -> Floats:
    """(q,): how much a response says of its ξ, from 0 to 1. Gibbs steps crawl where it is small."""
    data = model.data
    information = data.link_scale[:, None] ** 2 * model.y * (data.family == COUNT)[:, None]
    pinned = np.mean(information / (1.0 + information), axis=1)
    rarest = np.minimum(model.y.mean(axis=1), (data.seen - model.y).mean(axis=1))
    families = [data.family == COUNT, data.family == FLAG]
    return np.asarray(np.select(families, [pinned, 2.0 * rarest], 1.0))


def _sweeps_between_gaps(model: Model, gaps: Measurements) -> float:
    """The less of a curve is missing, the less it matters how seldom its scores are redrawn."""
    missing = np.minimum(gaps.sd**2, 1.0).mean(axis=1).sum()
    return float(min(model.data.seen[gaps.scores.start].sum() / missing, 20.0))


def plan_schedule(model: Model, gaps: Sequence[Measurements] = ()) -> Schedule:
    (q, n), design, data = model.y.shape, model.design, model.data
    columns, p = len(design.first_run) - 1, int(data.group_start[-1])
    discrete = int(np.count_nonzero(data.family != NORMAL))
    # Rough costs in microseconds.
    sweep = 5 + q * (3e-4 * len(design.values) + 0.02 * len(design.runs) + 0.03 * n + 0.02 * q * q)
    sweep += data.scaled_noise * (2e-3 * q * q * len(design.runs) + 0.02 * q * q * columns)
    block = q * (80 + 3e-5 * p * len(design.values) + 1e-3 * p * len(design.runs) + 0.03 * n)
    block += discrete * (250 + 2e-3 * len(design.values) + 0.15 * n)
    evidence, flag, cosines = _evidence(model), data.family == FLAG, _cosines(model)
    hard = columns > p + 1 or evidence.min() < 0.1 or _collinearity(cosines, n) > 4.0
    share = 1.0 if hard else 0.03 if n < 300 else 0.3
    # The more rows there are, the harder ξ holds Ω in place.
    often = (evidence < 0.3) | (n >= 300)
    collapsed = flag & (n >= 1000)
    every = int(np.clip(block / (share * sweep), 2, 10 if hard or collapsed.any() else 1000))
    # Over-relaxation frees B from a loose ξ. Where ξ is pinned it would only slow B's spread.
    loose = flag | (evidence < 0.9)
    moves = Moves(
        parameters=True,
        switch_groups=True,
        tune=False,
        overrelaxation=0.85 if loose.any() else 0.5,
    )
    discrete_moves = DiscreteMoves(
        residual_maps=np.where(flag, 2.0, np.where(often, 2.0, 0.5)),
        shifts=np.where(often, 2.0, 0.5 * flag),
        variance_moves=np.select([collapsed, often, flag], [0.2, 1.0 + flag, 0.6], 0.1),
        step_sizes=np.full(q, 0.5),
    )
    batch = min([30_000 / sweep, *(_sweeps_between_gaps(model, each) for each in gaps)])
    return Schedule(
        moves,
        discrete_moves if discrete else None,
        block_every=every,
        batch=int(np.clip(batch, 1, 250)),
        flag_draws=collapsed * min(every / 6, 1.0),
        collinear=_collinear_pairs(cosines),
        gaps=gaps,
        threads_help=not hard or block > q * _PYTHON_MICROSECONDS,
    )
