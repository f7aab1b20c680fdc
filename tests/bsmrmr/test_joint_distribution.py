import numpy as np
import pytest

from bsmrmr.sampler.state import COUNT, EDGE_DENSITY, FLAG, NORMAL
from bsmrmr.sampler.steps import flag_variance
from bsmrmr.sampler.steps.gaps import draw_scores
from bsmrmr.sampler.steps.swaps import swap_predictors
from tests.bsmrmr.joint_distribution import (
    PAIRS,
    PRIOR,
    WITH_LEARNED_SHAPES,
    Extensions,
    World,
    z_scores,
)

FAMILIES = [NORMAL, COUNT, FLAG]
# Of 170 standard normal scores, one passes this about once in 300 runs.
LIMIT = 4.3
EVERYTHING = Extensions(True, True, True, True, True, True)


def worst(scores):
    name = max(scores, key=lambda name: abs(scores[name]))
    return abs(scores[name]), name


@pytest.mark.parametrize(
    ("families", "extensions", "prior"),
    [
        (FAMILIES, Extensions(), PRIOR),
        (FAMILIES, Extensions(missing=True, censored=True, offsets=True), WITH_LEARNED_SHAPES),
        ([NORMAL, NORMAL, FLAG, COUNT], EVERYTHING, WITH_LEARNED_SHAPES),
        ([NORMAL, NORMAL], EVERYTHING, WITH_LEARNED_SHAPES),
    ],
    ids=["the paper's model", "missing, censored and offset", "every extension", "continuous"],
)
def test_the_sampler_keeps_the_joint_distribution(families, extensions, prior):
    scores = z_scores(World(families, extensions, prior), chains=700, rounds=2, sweeps=20)
    assert worst(scores)[0] < LIMIT, worst(scores)


def occasional_steps(rng, model, state):
    flag_variance.draw_flag_variance(rng, model, state, 2)
    swap_predictors(rng, model, state, PAIRS[rng.integers(len(PAIRS))])


def test_the_occasional_steps_keep_it_on_their_own():
    world = World(FAMILIES, Extensions(True, True, True, True, True), WITH_LEARNED_SHAPES)
    scores = z_scores(world, chains=1500, rounds=2, sweeps=3, step=occasional_steps)
    assert worst(scores)[0] < LIMIT, worst(scores)


def scores_without_their_errors(rng, model, state, gaps):
    draw_scores(rng, model, state, gaps._replace(sd=0.1 * gaps.sd))


@pytest.mark.parametrize("step", [draw_scores, scores_without_their_errors])
def test_the_scores_of_curves_with_gaps_keep_it_only_with_their_errors(step):
    world = World([NORMAL, NORMAL, COUNT], EVERYTHING)
    scores = z_scores(world, chains=2000, rounds=1, sweeps=1, step=step)
    assert (worst(scores)[0] < LIMIT) == (step is draw_scores), worst(scores)


def test_a_flags_variance_without_its_jacobian_fails(monkeypatch):
    right = flag_variance.Marginal.log_density
    monkeypatch.setattr(
        flag_variance.Marginal, "log_density", lambda self, jump: right(self, jump) - jump
    )
    world = World(FAMILIES, Extensions())
    assert worst(z_scores(world, chains=400, rounds=1, sweeps=3, step=occasional_steps))[0] > LIMIT


def misprinted_noise_variance(rng, model, state):
    """The paper's shape of a + n, with its missing square put back to keep the scale above 0."""
    errors = (state.latents.y - state.latents.link)[0]
    scale = PRIOR.noise_scale + 0.5 * errors @ errors
    state.parameters.noise_variance[0] = scale / rng.gamma(PRIOR.noise_shape + len(errors))


def misprinted_edge_density(rng, model, state):
    """The paper counts the entries of Ω that are not 0, which is all of them."""
    entries = np.count_nonzero(np.triu(state.parameters.precision, 1))
    state.parameters.hyper[EDGE_DENSITY] = rng.beta(PRIOR.a5 + entries, PRIOR.a6 + 3 - entries)


@pytest.mark.parametrize(
    ("fault", "statistic"),
    [(misprinted_noise_variance, "noise variance 0"), (misprinted_edge_density, "hyper 2")],
)
def test_the_papers_misprints_fail(fault, statistic):
    scores = z_scores(World(FAMILIES, Extensions()), chains=200, rounds=2, fault=fault)
    assert abs(scores[statistic]) > LIMIT


def test_one_degree_of_freedom_too_many_in_the_precision_fails():
    world = World(FAMILIES, Extensions())
    world.model = world.model._replace(prior=PRIOR._replace(determinant_power=5.0))
    size, name = worst(z_scores(world, chains=700, rounds=2, sweeps=20))
    assert size > LIMIT
    assert name.startswith(("precision", "link off", "residual"))
